using System.Text.Json.Nodes;
using SyncEngine.Catalog;
using SyncEngine.Cli.Init.Guessing;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init;

/// <summary>
/// Drafts the domain for <c>init --table</c>: turns the planned entries into <c>source.json</c>, and into a
/// <c>target.json</c> for an index or for tables.
/// </summary>
internal sealed class EntityDrafter(PlannedEntry root, DomainDraft draft)
{
    /// <summary>The default analyzer of a new index. It folds accents, so that "nacao" finds "Nação".</summary>
    private const string AccentFolding = """
        { "analysis": { "analyzer": { "default": { "tokenizer": "standard", "filter": ["lowercase", "asciifolding"] } } } }
        """;

    public void AddSource(EntityPlanner planner, SourceSchema schema, bool isDocument)
    {
        draft.LeadingColumns = root.Table.RowKey;

        // If the root table has no stamp, no other table gets one. A domain with no stamps is read in full on every
        // run, while one with stamps on its children alone would miss changes to the root.
        bool isPolled = ColumnGuesses.StampOf(root.Table) is not null;
        foreach (PlannedEntry part in root.WithDescendants)
        {
            // A table that has secret columns is likely to get more, so a document lists that table's columns
            // explicitly.
            bool isClosed =
                part.Role is EntryRole.Reference or EntryRole.Junction
                || (
                    isDocument
                    && part.Table.Columns.Any(column => SensitiveColumns.IsSensitive(schema, part.Table, column))
                );
            Column? stamp = isPolled ? ColumnGuesses.StampOf(part.Table) : null;
            JsonObject entry = draft.AddEntry(part.Name, part.Table, part.ShownColumns, isClosed, stamp);
            if (part.Parent is null)
                continue;

            entry["parent"] = part.Parent.Name;
            entry["on"] = new JsonObject(part.On.Select(pair => Member(pair.Own, pair.Theirs)));
        }

        IEnumerable<string> inferred = schema
            .InferredKeys.Where(key => root.WithDescendants.Any(part => part.Link == key))
            .Select(key => $"{key.Child.Name}.{key.ChildColumns[0]}");
        foreach (
            IGrouping<OmissionReason, Omission> group in planner
                .Omissions.GroupBy(omission => omission.Reason)
                .OrderBy(group => group.Key)
        )
            Note(
                Explain(group.Key, isDocument),
                group.Select(omission => omission.ToString()).Order(StringComparer.Ordinal)
            );

        IEnumerable<string> secretKeys =
            from part in root.WithDescendants
            from column in part.ShownColumns
            where part.Table.RowKey.Contains(column.Name) && SensitiveColumns.IsSensitive(schema, part.Table, column)
            select $"{part.Table.Name}.{column.Name}";
        Note(
            "SHOWN, though they look like secrets, since they are keys: {0}. To hide the entity's own key, name another unique column as \"leading_column\".",
            secretKeys.Distinct()
        );
        Note("Linked by their names alone, with no foreign key: {0}.", inferred);
        Note(
            "Left out, since a column says which table each row belongs to: {0}. To add one, link it in source.json with a \"where\" on that column.",
            from table in schema.OwnTables.Except(root.WithDescendants.Select(part => part.Table))
            from column in schema.TypeColumnsOf(table)
            select $"{table.Name}.{column.Name}"
        );
        draft.NoteSoftDeletes(
            root.WithDescendants.Where(part => part.Role != EntryRole.Reference).Select(part => part.Table).Distinct()
        );
    }

    /// <param name="existing">The index's current mapping and settings, or null if it does not exist yet.</param>
    public void AddIndex(string index, IndexState? existing)
    {
        Dictionary<string, IndexField> mapped = IndexField
            .Read(existing?.Mappings ?? [])
            .DistinctBy(field => field.Path)
            .ToDictionary(field => field.Path);
        (draft.Target["index"], draft.Target["document"]) = (index, Document(root, "", mapped));
        draft.Search =
            ColumnGuesses.NamesOf(root.Table).Intersect(root.ShownColumns).FirstOrDefault() is { } title
            && existing is null
                ? new() { ["suggest"] = DomainDraft.List([title.Name]) }
                : [];
        if (existing is null)
        {
            draft.Target["settings"] = JsonNode.Parse(AccentFolding);
            return;
        }

        JsonObject analysis = new(
            from setting in IndexState.Flatten(existing.Body["settings"] as JsonObject ?? [])
            where setting.Key.StartsWith("analysis.", StringComparison.Ordinal)
            select setting
        );
        JsonObject mappings = existing.Mappings.DeepClone().AsObject();
        mappings.Remove("_meta");
        if (analysis.Count > 0)
            draft.Target["settings"] = analysis;
        draft.Target["mappings"] = mappings;
        draft.Notes.Insert(
            0,
            $"The index {index} exists, and its mapping is taken over. A run replaces its documents whole, so compare the sample with them first."
        );
    }

    public async Task AddTablesAsync(ICatalog target, CancellationToken cancel)
    {
        JsonArray tables = [];
        bool allAreNew = true;
        foreach (PlannedEntry part in root.WithDescendants)
        {
            if (part.Table.RowKey is not [_, ..] key)
            {
                draft.Notes.Add(
                    $"{part.Table.Name} has no key, so it is NOT loaded. Add it to target.json with the columns that identify a row."
                );
                continue;
            }

            tables.Add(SchemaCopyDrafter.TargetTable(part.Name, part.Table, key));
            allAreNew &= await SchemaCopyDrafter.IsAbsentAsync(target, part.Table, cancel);
        }

        SchemaCopyDrafter.SetTables(draft, tables, allAreNew);
    }

    private static string Explain(OmissionReason reason, bool isDocument) =>
        reason switch
        {
            OmissionReason.SecretColumn =>
                "Left out, since they look like secrets: {0}. --include table.column adds one."
                    + (
                        isDocument
                            ? " A column that their tables get later stays out too, until source.json lists it."
                            : ""
                    ),
            OmissionReason.BinaryColumn => "Left out, since they are binary: {0}.",
            OmissionReason.LargeColumn =>
                "Left out, since they would make the documents large: {0}. --include table.column adds one.",
            OmissionReason.PrivateTable =>
                "Left out, since their rows are messages or secrets, or belong to two entities, and may be private: {0}. --include table adds one.",
            OmissionReason.UnrelatedTable =>
                "Left out, since they only refer to the entity or are large: {0}. --include table adds one.",
            _ => "Left out, to keep the draft short: {0}. --include table adds one, and --depth 2 adds all.",
        };

    private static JsonObject Document(PlannedEntry part, string path, Dictionary<string, IndexField> mapped)
    {
        PlannedEntry rows = part.Role == EntryRole.Junction ? part.Children[0] : part;
        var json = new JsonObject { ["source"] = rows.Name };
        if (part.Role is EntryRole.OnlyChild or EntryRole.Reference)
            json["single"] = true;

        // An existing index may map this field as a plain value, where the draft would otherwise put an object.
        bool isPlain =
            part.Role != EntryRole.Root
            && (
                mapped.GetValueOrDefault(path.TrimEnd('.')) is { } field
                    ? !field.IsObject
                    : part.Role == EntryRole.Junction && rows.ShownColumns.Count == 1
            );
        string? value = isPlain
            ? ColumnGuesses
                .NamesOf(rows.Table)
                .Intersect(rows.ShownColumns)
                .Concat(rows.ShownColumns)
                .FirstOrDefault()
                ?.Name
            : null;
        if (value is not null)
            json["value"] = value;
        if (part.Role == EntryRole.Junction && value is not null)
            json["order_by"] = DomainDraft.List([value]);
        if (value is null && rows.Children.Count > 0)
            json["children"] = new JsonObject(
                rows.Children.Select(child => Member(child.Field, Document(child, $"{path}{child.Field}.", mapped)))
            );
        return json;
    }

    private static KeyValuePair<string, JsonNode?> Member(string name, JsonNode value) => new(name, value);

    private void Note(string sentence, IEnumerable<string> names)
    {
        if (names.Any())
            draft.Notes.Add(sentence.Replace("{0}", string.Join(", ", names)));
    }
}

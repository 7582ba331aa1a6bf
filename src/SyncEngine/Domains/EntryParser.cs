using SyncEngine.Configuration;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Domains;

/// <summary>Reads one entry of <c>source.json</c>.</summary>
internal static class EntryParser
{
    public static SourceEntry? Read(ConfigNode node, DomainFolder folder, Problems problems)
    {
        LocatedName? table = node["table"]?.AsText();
        LocatedName? file = node["file_name"]?.AsText();
        LocatedName? retry = node["retry_records"]?.AsText();
        LocatedName? staging = node["staging_records"]?.AsText();
        QueryType type = node["query_type"]?.AsChoice<QueryType>() ?? QueryType.Extract;
        string? name = node["name"]?.AsText()?.Text ?? table?.Text.Split('.')[^1].Trim('"') ?? QueryName(file?.Text);
        var entry = new SourceEntry(name ?? "", type, node.Place)
        {
            Table = table,
            Query = file is null ? null : ReadQuery(file, folder, problems),
            Link = ReadLink(node),
            Where = node["where"]?.AsText(),
            Columns = node["columns"]?.AsTexts(),
            Exclude = node["exclude"]?.AsTexts() ?? [],
            Masks = ColumnMask.ReadAll(node["mask"]),
            Computed =
            [
                .. from pair in node["computed"]?.AsMap() ?? []
                let sql = pair.Value.AsText()
                where sql is not null
                select new ComputedColumnDefinition(pair.Name, sql),
            ],
            Include = node["include"]?.AsTexts() ?? [],
            ChangedColumn = node["changed_column"]?.AsText(),
            ChangedUnit = node["changed_unit"]?.AsChoice<StampUnit>(),
            ChangeFilter = node["incremental_dt"]?.AsText(),
            KeyFilter = type == QueryType.Staging ? staging ?? retry : retry ?? staging,
            Watch = [.. (node["watch"]?.AsList() ?? []).Select(ReadWatch).OfType<WatchedTable>()],
        };
        entry = entry with { Fingerprint = Digest.Of([node.Fingerprint, entry.Query?.Text]) };
        node.RejectUnknown();

        if (table is null == file is null)
            node.Error("An entry is either a table or a query.", "Give exactly one of \"table\" and \"file_name\".");
        CheckTogether(entry, node, problems);
        return name is null ? null : entry;
    }

    private static void CheckTogether(SourceEntry entry, ConfigNode node, Problems problems)
    {
        if (entry is { ChangedColumn: not null, ChangeFilter: not null })
            node.Error("\"changed_column\" and \"incremental_dt\" both say how changes are found.", "Keep one.");
        if (entry is { ChangedUnit: not null, ChangedColumn: null, ChangeFilter: null })
            node.Error("\"changed_unit\" is the unit of a stamp, and there is none.", "Add \"changed_column\".");
        if (entry is { Where: not null, KeyFilter: not null })
            node.Error(
                "\"where\" and the text that reads one entity both say what is read.",
                "Move the condition into the query."
            );
        if (entry is { Computed.Count: > 0 } and ({ KeyFilter: not null } or { Type: QueryType.Changes }))
            node.Error(
                "\"computed\" cannot be added to a \"changes\" entry, or to one with text that reads one entity.",
                "Compute the column in the query."
            );
        if (entry is { Link: not null, KeyFilter: not null })
            node.Error(
                "A linked entry is read by its link, not by the entity's key.",
                "Keep \"parent\" or the appended text."
            );
        if (entry is { Link: not null, Type: QueryType.Lookup })
            node.Error("A lookup is read whole, and a linked entry by its link.", "Remove \"query_type\".");
        if (entry is { Where: not null, Type: QueryType.Changes })
            node.Error("A \"changes\" entry cannot have a \"where\".", "Use a query with the condition in it.");
        if (entry is { Type: QueryType.Staging, ChangedColumn: not null } or { MarksChanges: false, Watch.Count: > 0 })
            problems.Warn(
                MessageCode.StampIgnored,
                node.Place,
                "This stamp or \"watch\" is ignored, because of the entry's \"query_type\".",
                "Make it an extract, link it with \"parent\" and \"on\", or add a \"changes\" query."
            );
    }

    private static EntryLink? ReadLink(ConfigNode node)
    {
        LocatedName? parent = node["parent"]?.AsText();
        IReadOnlyList<ColumnMapping>? on = ColumnMapping.ReadAll(node["on"]);
        if (parent is not null && on is [_, ..])
            return new(parent, on);

        if (parent is not null || on is not null)
            node.Error(
                "A link needs both \"parent\" and \"on\".",
                "Write \"parent\": \"posts\", \"on\": { \"post_id\": \"id\" }, with this entry's column first."
            );
        return null;
    }

    private static string? QueryName(string? file) =>
        Path.GetFileName(file?.Replace('\\', '/')) is { } name
        && name.EndsWith(".sql", StringComparison.OrdinalIgnoreCase)
            ? name[..^4]
            : file;

    private static WatchedTable? ReadWatch(ConfigNode node)
    {
        if (!node.IsObject)
            return node.AsText() is { } name ? new(name, []) : null;

        LocatedName? table = node.Required("table", "\"order_lines\"")?.AsText();
        IReadOnlyList<LocatedName> key = node["leading_column"]?.AsTexts() ?? [];
        LocatedName? keys = node["keys"]?.AsText();
        node.RejectUnknown();
        if (keys is not null && key.Count > 0)
            node.Error("\"leading_column\" and \"keys\" both say how a row gives keys.", "Keep one.");
        return table is null ? null : new(table, key) { Keys = keys };
    }

    private static LocatedName? ReadQuery(LocatedName file, DomainFolder folder, Problems problems)
    {
        string[] queries = [.. folder.Files("", "queries")];
        string wanted = file.Text.Replace('\\', '/');
        bool isWhole =
            Path.HasExtension(wanted)
            || queries.Any(query => query.EndsWith(wanted, StringComparison.OrdinalIgnoreCase));
        string? path = problems.Resolve(
            new LocatedName(isWhole ? wanted : wanted + ".sql", file.Place),
            queries,
            query => Path.GetRelativePath(folder.Path, query).Replace('\\', '/')["queries/".Length..],
            "a file under queries/"
        );
        return path is not null && TextFile.Read(path, problems, folder.CodePage) is { } sql
            ? new(sql, new Place(TextFile.Display(path)))
            : null;
    }
}

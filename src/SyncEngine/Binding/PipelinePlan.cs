using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>
/// What a domain's files say about one pipeline: its key, the entries that it reads, and its part of the target.
/// </summary>
/// <param name="Name">Distinguishes its entities in the error table from those of the domain's other pipelines.</param>
internal sealed record PipelinePlan(
    IReadOnlyList<LocatedName> Key,
    IReadOnlyList<SourceTable> Tables,
    TargetDefinition Target,
    string? Name = null
)
{
    /// <summary>Set if the pipeline copies a discovered table. Only then can the key be empty.</summary>
    public DiscoveredTable? Discovered =>
        (Target as TableTargetDefinition)?.Tables is [var only] ? only.Discovered : null;

    public static IReadOnlyList<PipelinePlan> Of(Domain domain, IReadOnlyList<SourceTable> entries, Problems problems)
    {
        SourceTable[] keyed = [.. entries.Where(table => table.Entry.Type != QueryType.Lookup)];
        if (domain.Source!.LeadingColumns.Count > 0)
            return [new(domain.Source.LeadingColumns, keyed, domain.Target)];

        return domain.Target is TableTargetDefinition tables
            ? ForTables(tables, keyed, problems)
            : ForIndex((IndexTargetDefinition)domain.Target, keyed, domain.Source.Place, problems);
    }

    /// <summary>
    /// The entry whose rows alone decide which keys exist. A document exists only if its root row does, so its children
    /// need not be searched for keys. Null if there are transforms, because a transform may supply the root row.
    /// </summary>
    public SourceTable? Anchor(TransformSet transforms) =>
        transforms.IsEmpty && Target is IndexTargetDefinition { Document.Source.Text: var root }
            ? Tables.FirstOrDefault(table =>
                IsExtract(table) && table.Name.Equals(root, StringComparison.OrdinalIgnoreCase)
            )
            : null;

    private static List<PipelinePlan> ForTables(TableTargetDefinition target, SourceTable[] keyed, Problems problems)
    {
        List<PipelinePlan> plans = [];
        foreach ((int position, TargetTable table) in target.Tables.Index())
        {
            if (table.Discovered is { } discovered)
            {
                plans.Add(
                    new(
                        [.. table.PrimaryKey.Select(table.SourceOf)],
                        [keyed[position]],
                        OwnPart(table),
                        discovered.Name
                    )
                );
                continue;
            }

            if (FindExtract(table.Source, keyed, problems) is not { } extract)
                continue;

            LocatedName[] key = [.. table.PrimaryKey.Select(table.SourceOf)];
            bool IsCompanion(SourceTable entry) =>
                entry.Entry is { MakesEntity: false, Link: null } && key.All(column => entry.Has(column.Text));
            SourceTable[] read = [.. keyed.Where(entry => entry.Root == extract || IsCompanion(entry.Root))];
            plans.Add(new(key, read, OwnPart(table), target.Tables.Count > 1 ? NameOf(table, target) : null));
        }

        return plans;

        TargetDefinition OwnPart(TargetTable table) =>
            target with
            {
                Tables = [table],
                LeadingColumns = table.PrimaryKey,
            };
    }

    private static List<PipelinePlan> ForIndex(
        IndexTargetDefinition index,
        SourceTable[] keyed,
        Place source,
        Problems problems
    )
    {
        if (index.Document is null || FindExtract(index.Document.Source, keyed, problems) is not { } extract)
            return [];
        IReadOnlyList<LocatedName> key =
            index.PrimaryKey.Count > 0
                ? index.PrimaryKey
                : [.. extract.PrimaryKey.Select(column => new LocatedName(column, extract.Entry.Place))];
        if (key.Count > 0)
            return [new(key, keyed, index)];
        if (extract.IsDescribed)
            problems.Error(
                MessageCode.InvalidKey,
                source,
                "source.json does not say which column identifies a document.",
                "Add \"leading_column\"."
            );
        return [];
    }

    private static string NameOf(TargetTable table, TableTargetDefinition target)
    {
        string name = table.Name.Text;
        bool isUnique =
            target.Tables.Count(other => other.Name.Text.Equals(name, StringComparison.OrdinalIgnoreCase)) == 1;
        return isUnique ? name : $"{new TableName(table.Schema, name)} from {table.Source}";
    }

    private static bool IsExtract(SourceTable table) => table.Entry.MakesEntity;

    private static SourceTable? FindExtract(LocatedName name, SourceTable[] tables, Problems problems)
    {
        if (Problems.Matches(name.Text, tables, table => table.Name) is not [{ Entry.Link: not null }])
            return problems.Resolve(name, tables.Where(IsExtract), table => table.Name, "an extract of source.json");

        problems.Error(
            MessageCode.InvalidKey,
            name.Place,
            $"{name} is linked, so its rows are part of another entry's entity, and nothing names that entity's key.",
            "Add \"leading_column\" to source.json."
        );
        return null;
    }
}

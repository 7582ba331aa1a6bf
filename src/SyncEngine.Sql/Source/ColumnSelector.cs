using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Narrows an entry to the columns that its <c>columns</c> and <c>exclude</c> settings leave. Columns that a key, a
/// link or a stamp needs are still read, but do not appear in the entity.
/// </summary>
internal static class ColumnSelector
{
    public static EntryQuery Apply(EntryQuery query, SourceDefinition definition, Problems problems)
    {
        SourceEntry entry = query.Entry;
        List<Column> shown =
        [
            .. (entry.Columns is null ? query.Columns : Find(NotComputed(entry.Columns))).Except(Find(entry.Exclude)),
        ];
        if (shown.Count == 0 && entry.Computed.Count == 0)
        {
            problems.Error(
                MessageCode.InvalidQuery,
                entry.Place,
                $"No column of {entry.Name} is left.",
                "Keep at least one."
            );
            return query;
        }

        IEnumerable<Column> needed = NeededNames(query, definition)
            .SelectMany(name => Problems.Matches(name, query.Columns, column => column.Name));
        return query with { Columns = [.. shown.Union(needed)], Shown = shown };

        // Computed columns are added afterwards, so "columns" may name them but need not.
        IEnumerable<LocatedName> NotComputed(IEnumerable<LocatedName> names) =>
            names.ExceptBy(entry.Computed.Select(computed => computed.Name.Text), name => name.Text);

        List<Column> Find(IEnumerable<LocatedName> names) =>
            [.. names.Select(name => query.ResolveColumn(name, problems)).OfType<Column>()];
    }

    /// <summary>The names of the columns that a key, a link or a stamp needs.</summary>
    public static IEnumerable<string> NeededNames(EntryQuery query, SourceDefinition definition)
    {
        IEnumerable<string?> linkedBy =
            from child in definition.Entries
            where child.Link?.Parent.Text == query.Entry.Name
            from pair in child.Link!.On
            from name in new[] { pair.Source, EntryLink.ArrayIn(pair.Source) }
            select name?.Text;
        return KeyNames(query, definition).Concat(linkedBy).Append(query.Entry.ChangedColumn?.Text).OfType<string>();
    }

    /// <summary>The names of the columns by which a changed row is found and traced to its entity.</summary>
    public static IEnumerable<string> LocatingNames(EntryQuery query, SourceDefinition definition) =>
        KeyNames(query, definition).Append(query.Entry.ChangedColumn?.Text).OfType<string>();

    private static IEnumerable<string> KeyNames(EntryQuery query, SourceDefinition definition) =>
        query.Entry.Link is { } link ? link.On.Select(pair => pair.Target.Text)
        : definition.LeadingColumns.Count > 0 ? definition.LeadingColumns.Select(column => column.Text)
        : query.Table?.PrimaryKey ?? [];
}

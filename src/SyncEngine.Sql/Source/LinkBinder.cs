using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Builds a <see cref="SourceTable"/> for each entry, and checks the columns of each link to a <c>parent</c>.
/// </summary>
/// <param name="queries">
/// The query of each entry, by the entry's ordinal; null for an entry that could not be described.
/// </param>
internal sealed class LinkBinder(
    IReadOnlyList<SourceEntry> entries,
    IReadOnlyList<EntryQuery?> queries,
    Problems problems
)
{
    private readonly SourceTable?[] _tables = new SourceTable?[entries.Count];
    private readonly HashSet<int> _started = [];

    public IReadOnlyList<SourceTable> Bind() => [.. entries.Select((_, ordinal) => TableAt(ordinal)!)];

    /// <summary>
    /// Whether two column types can be linked. With different kinds, such as the text "007" and the number 7, reading
    /// from parent to child could match other rows than joining from child to parent.
    /// </summary>
    public static bool AreAlike(ColumnType one, ColumnType other) =>
        (one.Kind is ValueKind.Integer or ValueKind.Decimal && other.Kind is ValueKind.Integer or ValueKind.Decimal)
        || one.Kind == ValueKind.Any
        || other.Kind == ValueKind.Any
        || (one.Kind == other.Kind && (one.Kind != ValueKind.Other || one.Storage == other.Storage));

    /// <returns>Null if the table is still being built, which happens only if the links form a cycle.</returns>
    private SourceTable? TableAt(int ordinal)
    {
        if (!_started.Add(ordinal))
            return _tables[ordinal];

        EntryQuery? query = queries[ordinal];
        return _tables[ordinal] = new(entries[ordinal], ordinal, query?.Shown ?? [], query?.Table?.PrimaryKey ?? [])
        {
            Masker = query?.Masker,
            Indexes = query?.Table?.Indexes ?? [],
            TableId = query?.Table is { IsView: false } table ? table.Id : null,
            Link = query?.Entry.Link is { } link ? Bind(link, query) : null,
        };
    }

    private TableLink? Bind(EntryLink link, EntryQuery query)
    {
        int above = entries.ToList().FindIndex(entry => entry.Name == link.Parent.Text);
        if (TableAt(above) is not { } parent || queries[above] is not { } theirs)
            return null;

        int errors = problems.ErrorCount;
        if (theirs is { KeyFilter: not null, Entry.Type: QueryType.Staging })
            problems.Error(
                MessageCode.InvalidLink,
                link.Parent.Place,
                $"{parent.Name} can be read only by the entity's key, so a change below it could not be followed.",
                "Give it a link of its own in place of \"staging_records\"."
            );

        List<ColumnPair> pairs = [.. link.On.Select(pair => BindPair(pair, query, theirs)).OfType<ColumnPair>()];
        if (pairs.Count(pair => pair.IsArray) > 1)
            problems.Error(
                MessageCode.InvalidLink,
                link.Parent.Place,
                "The link has more than one array.",
                "Keep one."
            );
        if (problems.ErrorCount > errors)
            return null;

        List<Column> parentColumns = pairs.ConvertAll(pair => pair.Theirs);
        int? arrayAt = pairs.FindIndex(pair => pair.IsArray) is >= 0 and int at ? at : null;
        bool isComputed = parentColumns.Exists(column => theirs.Computed.ContainsKey(column.Name));
        if (query.Entry.MarksChanges && !isComputed && theirs.Table is { } table)
            new IndexAdvice(query.Dialect, problems).Check(
                table,
                [.. pairs.OrderBy(pair => !pair.IsArray).Select(pair => pair.Theirs)],
                link.Parent.Place,
                $"a change to {query.Entry.Name}",
                searchesElements: arrayAt is not null
            );
        bool isUnique =
            !isComputed
            && arrayAt is null
            && theirs.Table?.Indexes.Any(index =>
                index.IsUniqueAtCommit && !index.Columns.Except(parentColumns.Select(column => column.Name)).Any()
            ) == true;
        return new(parent, pairs.ConvertAll(pair => pair.Own), parentColumns, isUnique) { ArrayAt = arrayAt };
    }

    private ColumnPair? BindPair(ColumnMapping pair, EntryQuery query, EntryQuery parent)
    {
        if (ArrayIn(pair.Target, query) is not null)
        {
            problems.Error(
                MessageCode.InvalidLink,
                pair.Target.Place,
                "Only the parent's side of a link can be an array.",
                "Read this entry through a query that unnests the array."
            );
            return null;
        }

        LocatedName? array = ArrayIn(pair.Source, parent);
        Column? own = query.ResolveColumn(pair.Target, problems);
        Column? their = parent.ResolveColumn(array ?? pair.Source, problems);
        if (own is null || their is null)
            return null;

        if ((array is null ? their.Type : their.Type.Element) is not { } compared || !AreAlike(own.Type, compared))
            problems.Error(
                MessageCode.InvalidLink,
                pair.Target.Place,
                $"{query.Entry.Name}.{own.Name} is {own.Type.Name}, and {parent.Entry.Name}.{their.Name} is {their.Type.Name}.",
                (array, their.Type.Element) switch
                {
                    (null, not null) => $"To link by the array's elements, write \"{their.Name}[]\".",
                    (not null, null) => "[] needs a PostgreSQL array. Build one under \"computed\", or remove the [].",
                    _ => "Convert one of them in a query.",
                }
            );
        return new(own, their, array is not null);

        static LocatedName? ArrayIn(LocatedName name, EntryQuery entry) =>
            Problems.Matches(name.Text, entry.Columns, column => column.Name) is [] ? EntryLink.ArrayIn(name) : null;
    }

    private sealed record ColumnPair(Column Own, Column Theirs, bool IsArray);
}

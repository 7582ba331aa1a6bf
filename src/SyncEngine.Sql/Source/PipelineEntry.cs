using SyncEngine.Configuration;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// An entry as one pipeline reads it: the statements that fetch its rows by key or by link, and the join path back to
/// the key.
/// </summary>
internal sealed class PipelineEntry
{
    /// <param name="key">
    /// The entry's columns that hold the entity's key or, for a linked entry, its side of the link.
    /// </param>
    /// <param name="keyNames">The key's columns as the domain's files name them.</param>
    /// <param name="parent">Null unless the entry is linked.</param>
    /// <param name="linkedBy">The entry's columns that child entries link to.</param>
    public PipelineEntry(
        SourceTable table,
        EntryQuery query,
        IReadOnlyList<Column> key,
        IReadOnlyList<string> keyNames,
        PipelineEntry? parent,
        IEnumerable<Column> linkedBy
    )
    {
        (Table, Query, Key, Parent) = (table, query, key, parent);
        IEnumerable<Column> needed = query.Columns.IntersectBy(
            parent is null ? key.Select(column => column.Name) : [],
            column => column.Name
        );
        Read = [.. table.Columns.Union(needed).Union(linkedBy)];
        Shape = HidesColumns ? new(Read.Select(column => column.Name)) : table.Shape;
        Rows = query.ByKey(key, keyNames, Read);
        KeysOnly = query.ByKey(key, keyNames, [.. key.Select(column => column with { Type = column.Type.AsKey() })]);
        KeyOrdinals = [.. key.Select(column => Read.ToList().FindIndex(known => known.Name == column.Name))];
        bool hasOneKey = parent is null && query.KeyFilter is null && key is [{ Type.Kind: ValueKind.Integer }];
        Order = OrderOf(table, query, Shape, sameInAll: hasOneKey ? key[0].Name : null);
        PathToKey = parent?.PathToKey.After(StepToParent) ?? new([], key);
    }

    public SourceTable Table { get; }

    public EntryQuery Query { get; }

    public IReadOnlyList<Column> Key { get; }

    public PipelineEntry? Parent { get; }

    /// <summary>
    /// The columns that are selected: the visible ones, and then those that only the key or a link needs.
    /// </summary>
    public IReadOnlyList<Column> Read { get; }

    public NameList Shape { get; }

    public bool HidesColumns => Read.Count > Table.Columns.Count;

    public KeyedQuery Rows { get; }

    public KeyedQuery KeysOnly { get; }

    public int[] KeyOrdinals { get; }

    public Comparison<Row>? Order { get; }

    /// <summary>The join path from a row of this entry to the keys of the entities that contain it.</summary>
    public JoinPath PathToKey { get; }

    /// <summary>
    /// The join path from any of the entry's columns to the keys. Null if the entry cannot be searched by those
    /// columns.
    /// </summary>
    public JoinPath? PathFrom(IReadOnlyList<string> names)
    {
        Column[] by = [.. names.SelectMany(name => Problems.Matches(name, Table.Columns, column => column.Name))];
        bool isReadable = by.Length == names.Count && Query.KeyFilter is null && !Query.NeedsFragment;
        return isReadable ? FullPath.Through(new(by, Query, by)) : null;
    }

    /// <summary>
    /// Like <see cref="PathToKey"/> with no join skipped, so it gives only entities that contain the row now.
    /// </summary>
    private JoinPath FullPath => Parent?.FullPath.Through(StepToParent) ?? PathToKey;

    private JoinStep StepToParent => new(Key, Parent!.Query, Table.Link!.Theirs) { ArrayAt = Table.Link.ArrayAt };

    /// <summary>
    /// The order in which to sort an entry's rows: by primary key, or else by all columns. Without it, documents would
    /// depend on the order that the query plan happens to produce. Null if the query has its own ORDER BY.
    /// </summary>
    /// <param name="sameInAll">
    /// A column that has the same value in all of an entity's rows, and so need not be compared.
    /// </param>
    public static Comparison<Row>? OrderOf(
        SourceTable table,
        EntryQuery query,
        NameList shape,
        string? sameInAll = null
    )
    {
        bool hasKey = table.PrimaryKey.Count > 0 && table.PrimaryKey.All(shape.All.Contains);
        int[] ordinals =
        [
            .. (hasKey ? table.PrimaryKey : shape.All).Where(column => column != sameInAll).Select(shape.IndexOf),
        ];
        return query.IsOrdered ? null : Compare;

        int Compare(Row left, Row right)
        {
            foreach (int ordinal in ordinals)
            {
                if (ValueOrder.Compare(left.Peek(ordinal), right.Peek(ordinal)) is int order and not 0)
                    return order;
            }

            return 0;
        }
    }
}

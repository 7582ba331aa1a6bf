using SyncEngine.Configuration;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>An entry of one feed, and how its rows are found.</summary>
internal sealed class PipelineEntry
{
    /// <param name="key">Its columns that hold the entity's key, or else those of its link.</param>
    /// <param name="keyNames">The key's columns as the files name them.</param>
    /// <param name="parent">Null unless it is linked.</param>
    /// <param name="linkedBy">Its columns that other entries hang on.</param>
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
        PathToKey = parent?.PathToKey.After(new(key, parent.Query, table.Link!.Theirs)) ?? new([], key);
    }

    public SourceTable Table { get; }

    public EntryQuery Query { get; }

    public IReadOnlyList<Column> Key { get; }

    public PipelineEntry? Parent { get; }

    /// <summary>The columns that its rows show, then those that only the key or a link needs.</summary>
    public IReadOnlyList<Column> Read { get; }

    public NameList Shape { get; }

    public bool HidesColumns => Read.Count > Table.Columns.Count;

    public KeyedQuery Rows { get; }

    public KeyedQuery KeysOnly { get; }

    public int[] KeyOrdinals { get; }

    public Comparison<Row>? Order { get; }

    /// <summary>From one of its rows to the entities that have it.</summary>
    public JoinPath PathToKey { get; }

    /// <summary>From other columns to the entities' keys. Null if the entry cannot be read by those columns.</summary>
    public JoinPath? PathFrom(IReadOnlyList<string> names)
    {
        Column[] by = [.. names.SelectMany(name => Problems.Matches(name, Table.Columns, column => column.Name))];
        bool isReadable = by.Length == names.Count && Query.KeyFilter is null && !Query.NeedsFragment;
        return isReadable ? FullPath.Through(new(by, Query, by)) : null;
    }

    /// <summary>Leaves no step out, so it gives only entities that have the row now.</summary>
    private JoinPath FullPath => Parent?.FullPath.Through(new(Key, Parent.Query, Table.Link!.Theirs)) ?? PathToKey;

    /// <summary>
    /// A database returns rows in whatever order its plan makes, and what is built from them must not depend on that.
    /// Null if the query has an order of its own.
    /// </summary>
    /// <param name="sameInAll">A column that need not be compared.</param>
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

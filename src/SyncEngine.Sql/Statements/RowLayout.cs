using SyncEngine.Catalog;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>A column whose value the target database computes from a SQL expression.</summary>
/// <param name="Sql">The expression, in parentheses.</param>
internal sealed record ComputedColumn(Column Column, string Sql);

/// <summary>The columns of a target table that a batch of rows writes, in order. The key columns come first.</summary>
/// <param name="Updated">The columns that an update may change.</param>
internal sealed record RowLayout(TableInfo Table, Column[] Columns, int KeyCount, IReadOnlyList<Column> Updated)
{
    public IReadOnlyList<ComputedColumn> OnInsert { get; init; } = [];

    /// <summary>Computed columns that an update sets, but only if another column of the row changes.</summary>
    public IReadOnlyList<ComputedColumn> OnUpdate { get; init; } = [];

    public Column[] Key => Columns[..KeyCount];

    /// <summary>The columns whose values an update binds, in order.</summary>
    public Column[] KeyAndUpdated => [.. Key, .. Updated];
}

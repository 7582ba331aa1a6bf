using SyncEngine.Keys;
using SyncEngine.Values;

namespace SyncEngine.Sources;

/// <summary>
/// Reads a table that has no key. The whole table is one entity, whose key is <see cref="Only"/>. That entity has no rows in
/// memory, because the table may be large: its target asks for them a page at a time.
/// </summary>
internal interface IWholeTableSource : IEntitySource
{
    static Key Only { get; } = new("all");

    static KeySchema Schema { get; } = new([new("rows", ColumnType.Text)]);

    /// <summary>
    /// Passes every row to <paramref name="take"/>, from one snapshot. It throws at its end if a migration may have hidden rows.
    /// </summary>
    Task ReadPagesAsync(Func<List<Row>, Task> take, CancellationToken cancel);
}

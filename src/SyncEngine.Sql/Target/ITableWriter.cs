using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>
/// What the caller knows about the rows to be written. A driver may use it to choose a faster method.
/// </summary>
internal enum WriteHint
{
    Unknown,

    /// <summary>None of the rows' keys is in the table.</summary>
    AllNew,

    /// <summary>
    /// The table has rejected rows recently, so it is worth looking for a bad row before writing any.
    /// </summary>
    MayBeRejected,
}

/// <summary>Matches a stored row, in the driver's binary form, against the rows to be written, byte for byte.</summary>
internal interface IRowMatcher : IDisposable
{
    /// <returns>The position of the equal row. -1 if there is none, or if that cannot be determined.</returns>
    int IndexOf(Row stored);
}

/// <summary>
/// A driver's bulk operations on one table. They run inside the session's transaction, and get values that are already
/// converted to the columns' types.
/// </summary>
internal interface ITableWriter
{
    /// <summary>
    /// Whether rows that are known to be new can be inserted faster, so that it is worth a query to find out.
    /// </summary>
    bool InsertsFaster => false;

    /// <summary>Whether a row's values may include a <see cref="PackedCell"/>.</summary>
    bool TakesPackedCells => false;

    /// <summary>The privileges that writing needs, besides those on the table itself.</summary>
    IReadOnlyList<string> ExtraRights => [];

    /// <summary>
    /// Called first in each writing transaction, to register the transaction for <see cref="AwaitWritersAsync"/>.
    /// </summary>
    Task EnterAsync(SqlSession session, string domain, CancellationToken cancel);

    /// <summary>
    /// Waits until every registered transaction of the domain has ended, so that a late commit by the previous lock
    /// holder cannot overwrite newer rows.
    /// </summary>
    Task AwaitWritersAsync(SqlSession session, string domain, CancellationToken cancel);

    /// <returns>Null if the driver does not read rows in binary form.</returns>
    IRowMatcher? Match(RowLayout layout, List<TargetRow> rows) => null;

    /// <returns>The rows that may have changed the table. The others were already up to date.</returns>
    Task<List<TargetRow>> UpsertAsync(
        SqlSession session,
        RowLayout layout,
        List<TargetRow> rows,
        WriteHint hint,
        CancellationToken cancel
    );

    /// <summary>
    /// Writes rows that swap unique values: deletes them and inserts them again, before any foreign key is checked.
    /// </summary>
    /// <param name="gone">Rows to delete in the same step. Each begins with its primary key.</param>
    Task ExchangeAsync(
        SqlSession session,
        RowLayout layout,
        List<TargetRow> rows,
        List<object?[]> gone,
        CancellationToken cancel
    );

    Task DeleteAsync(
        SqlSession session,
        TableInfo table,
        IReadOnlyList<Column> by,
        IReadOnlyList<object?[]> rows,
        CancellationToken cancel
    );

    /// <summary>
    /// Returns values as the column would return them after storing, for a type in which one value has several
    /// spellings. Null if the type keeps the given spelling.
    /// </summary>
    Task<IReadOnlyList<object?>?> RespellAsync(
        SqlSession session,
        ColumnType type,
        IReadOnlyList<object> values,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<object?>?>(null);
}

/// <summary>
/// A table writer that runs one prepared statement over many rows of values. Oracle and SQLite use it. It does not
/// register transactions, and relies on the database's own locks to order the writes of two processes.
/// </summary>
internal sealed class BoundRowWriter(SqlDialect dialect) : ITableWriter
{
    public Task EnterAsync(SqlSession session, string domain, CancellationToken cancel) => Task.CompletedTask;

    public Task AwaitWritersAsync(SqlSession session, string domain, CancellationToken cancel) => Task.CompletedTask;

    public async Task<List<TargetRow>> UpsertAsync(
        SqlSession session,
        RowLayout layout,
        List<TargetRow> rows,
        WriteHint hint,
        CancellationToken cancel
    )
    {
        List<TargetRow> changed = [];
        await session.ExecuteManyAsync(
            dialect.Upsert(layout),
            [.. layout.Columns.Select(column => column.Type)],
            rows.ConvertAll(row => row.Values),
            cancel,
            position => changed.Add(rows[position])
        );
        return changed;
    }

    public Task DeleteAsync(
        SqlSession session,
        TableInfo table,
        IReadOnlyList<Column> by,
        IReadOnlyList<object?[]> rows,
        CancellationToken cancel
    ) => session.ExecuteManyAsync(dialect.Delete(table, by), [.. by.Select(column => column.Type)], rows, cancel);

    public async Task ExchangeAsync(
        SqlSession session,
        RowLayout layout,
        List<TargetRow> rows,
        List<object?[]> gone,
        CancellationToken cancel
    )
    {
        IEnumerable<object?[]> all = rows.Select(row => row.Values).Concat(gone);
        await DeleteAsync(session, layout.Table, layout.Key, [.. all.Select(row => row[..layout.KeyCount])], cancel);
        await UpsertAsync(session, layout, rows, WriteHint.Unknown, cancel);
    }
}

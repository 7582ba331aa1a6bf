using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>What is known of rows that are to be written.</summary>
internal enum Outlook
{
    Unknown,

    /// <summary>None of their keys is in the table.</summary>
    New,

    /// <summary>The table has refused some lately, so it is worth finding such a row before any is written.</summary>
    Doubtful,
}

/// <summary>Tells which of some rows that are to be written a packed row of the table is, byte for byte.</summary>
internal interface IRowMatcher : IDisposable
{
    /// <returns>-1 if it is none of them, or that cannot be told.</returns>
    int IndexOf(Row stored);
}

/// <summary>Writes many rows of one table, inside the session's transaction. Values have been fitted to their columns.</summary>
internal interface ITableWriter
{
    /// <summary>Whether rows that are known to be new go in faster, so that finding out is worth a query.</summary>
    bool InsertsFaster => false;

    /// <summary>Whether a row's values may include a <see cref="PackedCell"/>.</summary>
    bool TakesPackedCells => false;

    /// <summary>Rights that writing needs besides those on the table itself.</summary>
    IReadOnlyList<string> ExtraRights => [];

    /// <summary>Called first in each writing transaction.</summary>
    Task EnterAsync(SqlSession session, string domain, CancellationToken cancel) => Task.CompletedTask;

    /// <summary>Returns once every transaction that has entered has ended.</summary>
    Task AwaitWritersAsync(SqlSession session, string domain, CancellationToken cancel) => Task.CompletedTask;

    /// <returns>Null if the driver reads no packed rows.</returns>
    IRowMatcher? Match(RowLayout layout, List<TargetRow> rows) => null;

    Task UpsertAsync(
        SqlSession session,
        RowLayout layout,
        List<TargetRow> rows,
        Outlook outlook,
        CancellationToken cancel
    );

    /// <summary>Deletes rows that trade unique values, and inserts them again before any foreign key is checked.</summary>
    /// <param name="gone">Rows to delete along with them, each beginning with its key.</param>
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

    /// <summary>Values as the column would give them back, for types whose text has several spellings. Null if only the spelling given counts.</summary>
    Task<IReadOnlyList<object?>?> RespellAsync(
        SqlSession session,
        ColumnType type,
        IReadOnlyList<object> values,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<object?>?>(null);
}

/// <summary>Writes with one prepared statement over many rows of values.</summary>
internal sealed class BoundRowWriter(SqlDialect dialect) : ITableWriter
{
    public Task UpsertAsync(
        SqlSession session,
        RowLayout layout,
        List<TargetRow> rows,
        Outlook outlook,
        CancellationToken cancel
    ) =>
        session.ExecuteManyAsync(
            dialect.Upsert(layout),
            [.. layout.Columns.Select(column => column.Type)],
            rows.ConvertAll(row => row.Values),
            cancel
        );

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
        await UpsertAsync(session, layout, rows, Outlook.Unknown, cancel);
    }
}

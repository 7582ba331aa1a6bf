using System.Collections.Concurrent;
using Npgsql;
using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Postgres.Values;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target;
using SyncEngine.Values;

namespace SyncEngine.Postgres.Writing;

/// <summary>
/// Writes rows to a PostgreSQL table, by COPY into a staging table and one upsert from there. Rows that are known to be
/// new are copied straight into the table, unless it has <c>expressions</c> for an insert.
/// </summary>
internal sealed class PostgresWriter(SqlDialect dialect, PostgresConnectionFactory sessions) : ITableWriter
{
    private const int RowsPerTruncate = 500;

    /// <summary>For each staging table, the rows that it has been given since one of its sessions last truncated it.</summary>
    private readonly ConcurrentDictionary<string, int> _stagedRows = new();

    public bool InsertsFaster => true;

    public bool TakesPackedCells => true;

    public IReadOnlyList<string> ExtraRights => ["TEMPORARY"];

    public Task EnterAsync(SqlSession session, string domain, CancellationToken cancel) =>
        session.ExecuteAsync(
            Statement.Of("select pg_advisory_xact_lock_shared($1)", PostgresDatabase.LockKey($"writers/{domain}")),
            cancel
        );

    /// <summary>
    /// Waits for the domain's open write transactions. One that is still open after ten seconds belongs to a frozen
    /// process, which would keep its row locks forever. That backend is terminated, which only rolls back its batch.
    /// </summary>
    public async Task AwaitWritersAsync(SqlSession session, string domain, CancellationToken cancel)
    {
        const string EndWriters = """
            select pg_terminate_backend(pid) from pg_locks join pg_stat_activity using (pid)
            where locktype = 'advisory' and granted and (classid::int8 << 32 | objid::int8) = $1 and objsubid = 1 and datname = current_database()
                and usename = session_user and xact_start < now() - interval '9 seconds'
            """;
        long key = PostgresDatabase.LockKey($"writers/{domain}");
        try
        {
            await session.ExecuteAsync(
                Statement.Of(
                    "select set_config('lock_timeout', '10s', true), pg_advisory_xact_lock($1)::text",
                    key
                ) with
                {
                    HasOwnLockTimeout = true,
                },
                cancel
            );
        }
        catch (SyncException error)
            when (error.InnerException is PostgresException { SqlState: PostgresErrorCodes.LockNotAvailable })
        {
            await session.ExecuteAsync(Statement.Of(EndWriters, key), cancel);
            throw;
        }
    }

    public IRowMatcher Match(RowLayout layout, List<TargetRow> rows) => new UnchangedRowMatcher(layout, rows);

    public async Task<List<TargetRow>> UpsertAsync(
        SqlSession session,
        RowLayout layout,
        List<TargetRow> rows,
        WriteHint hint,
        CancellationToken cancel
    )
    {
        if (hint == WriteHint.AllNew && layout.OnInsert.Count == 0)
        {
            await CopyAsync(session, layout.Table.Sql, layout, rows, cancel);
            return rows;
        }

        string staging = await StageAsync(session, layout, rows, hasChecks: hint == WriteHint.MayBeRejected, cancel);
        int affected = await session.ExecuteAsync(
            $"{InsertFrom(staging, layout)} {dialect.OnConflict(layout)}",
            cancel
        );
        return affected == 0 ? [] : rows;
    }

    /// <summary>
    /// Deletes and reinserts rows in one statement, so that foreign keys are checked only when every row is back.
    /// Counting the deleted rows forces the delete to finish before the insert starts.
    /// </summary>
    public async Task ExchangeAsync(
        SqlSession session,
        RowLayout layout,
        List<TargetRow> rows,
        List<object?[]> gone,
        CancellationToken cancel
    )
    {
        string staging = await StageAsync(session, layout, rows, hasChecks: false, cancel);
        var binds = new BindList(dialect);
        List<object?[]> keys = [.. rows.Select(row => row.Values), .. gone];
        string delete = Delete(binds, layout.Table, layout.Key, keys);
        await session.ExecuteAsync(
            binds.For(
                $"with sync_gone as ({delete} returning 1) {InsertFrom(staging, layout)} where (select count(*) from sync_gone) >= 0"
            ),
            cancel
        );
    }

    public Task DeleteAsync(
        SqlSession session,
        TableInfo table,
        IReadOnlyList<Column> by,
        IReadOnlyList<object?[]> rows,
        CancellationToken cancel
    )
    {
        var binds = new BindList(dialect);
        return session.ExecuteAsync(binds.For(Delete(binds, table, by, rows)), cancel);
    }

    public async Task<IReadOnlyList<object?>?> RespellAsync(
        SqlSession session,
        ColumnType type,
        IReadOnlyList<object> values,
        CancellationToken cancel
    )
    {
        // Only numbers and times are cast with their precision, so that they are rounded as the column would round
        // them. A cast with a length would truncate a value and hide a difference.
        bool rounds =
            type.Kind == ValueKind.Decimal
            || type.Storage.Contains("interval", StringComparison.Ordinal)
            || type.Storage.StartsWith("time", StringComparison.Ordinal);
        ColumnType cast = rounds ? type with { Storage = type.Name } : type;
        if (
            !PostgresValues.IsReadAsText(type)
            && type.Kind is not (ValueKind.Json or ValueKind.Decimal)
            && !type.IsPointInTime
        )
            return null;

        try
        {
            var binds = new BindList(dialect);
            Statement query = binds.For(
                $"select k0 from {dialect.Keys(binds, [cast], [.. values.Select(value => new[] { value })]).Sql} k order by n"
            );
            return (await session.ReadAllAsync(query, [type], cancel)).ConvertAll(row => row[0]);
        }
        catch (SyncException error) when (error.Fault == Fault.Data)
        {
            // One of the values is not valid for this type. Split the list, so that the others are still converted.
            int half = values.Count / 2;
            return half == 0
                ? [values[0]]
                :
                [
                    .. (await RespellAsync(session, type, [.. values.Take(half)], cancel))!,
                    .. (await RespellAsync(session, type, [.. values.Skip(half)], cancel))!,
                ];
        }
    }

    private string Delete(BindList binds, TableInfo table, IReadOnlyList<Column> by, IReadOnlyList<object?[]> rows)
    {
        KeyTable keys = dialect.Keys(binds, [.. by.Select(column => column.Type)], rows);
        IEnumerable<string> matches = by.Select((column, i) => $"t.{dialect.Quote(column.Name)} = k.k{i}");
        return $"delete from {table.Sql} t using {keys.Sql} k where {string.Join(" and ", matches)}";
    }

    private string InsertFrom(string staging, RowLayout layout)
    {
        string columns = dialect.List(layout.Columns.Concat(layout.OnInsert.Select(computed => computed.Column)));
        string values = string.Join(
            ", ",
            [dialect.List(layout.Columns), .. layout.OnInsert.Select(computed => computed.Sql)]
        );
        return $"insert into {layout.Table.Sql} as t ({columns}) {dialect.BeforeValues}select {values} from {staging}";
    }

    /// <param name="hasChecks">
    /// Whether the staging table gets the target table's constraints. COPY reports which row violates one, and an
    /// upsert does not.
    /// </param>
    /// <returns>
    /// The staging table's name. It is derived from the columns and their types, so that a session reuses the table
    /// until the target changes.
    /// </returns>
    private async Task<string> StageAsync(
        SqlSession session,
        RowLayout layout,
        List<TargetRow> rows,
        bool hasChecks,
        CancellationToken cancel
    )
    {
        // ON COMMIT DELETE ROWS would make every commit truncate the staging tables of all the tables that this session
        // has ever written.
        string afterwards = sessions.AreShared || hasChecks ? "drop" : "preserve rows";
        string staging =
            $"pg_temp.syncengine_{(hasChecks ? "checked_" : "")}{Digest.Of([layout.Table.Id, .. layout.Columns.Select(column => $"{column.Name} {column.Type.Name}")])}";
        IEnumerable<string> drops = layout
            .Table.Columns.Except(layout.Columns)
            .Select(column => $"; alter table {staging} drop if exists {dialect.Quote(column.Name)}");
        string definition = hasChecks
            ? $"(like {layout.Table.Sql} including constraints) on commit {afterwards}{string.Concat(drops)}"
            : $"on commit {afterwards} as select {dialect.List(layout.Columns)} from {layout.Table.Sql} with no data";
        string empty = afterwards != "drop" && IsTruncateDue(staging, rows.Count) ? "truncate" : "delete from";
        string create = $"create temp table if not exists {staging} {definition}";
        await session.ExecuteAsync($"{create}; {empty} {staging}", cancel);
        if (afterwards != "drop")
            session.Preparations.Add(create);
        await CopyAsync(session, staging, layout, rows, cancel);
        return staging;
    }

    /// <summary>
    /// Autovacuum cannot reach a temporary table, so only TRUNCATE frees its space. It costs more than deleting a few rows,
    /// so it is used once in a while.
    /// </summary>
    private bool IsTruncateDue(string staging, int rows) =>
        _stagedRows.AddOrUpdate(staging, rows % RowsPerTruncate, (_, staged) => (staged + rows) % RowsPerTruncate)
        < rows;

    private async Task CopyAsync(
        SqlSession session,
        string table,
        RowLayout layout,
        List<TargetRow> rows,
        CancellationToken cancel
    )
    {
        ColumnType[] types = [.. layout.Columns.Select(column => column.Type)];
        using var buffer = new PooledBuffer();
        bool binary = CopyEncoder.TryWriteBinary(buffer, types, rows);
        if (!binary)
        {
            buffer.Length = 0;
            CopyEncoder.WriteText(buffer, types, rows);
        }

        var connection = (NpgsqlConnection)session.Connection;
        string command =
            $"copy {table} ({dialect.List(layout.Columns)}) from stdin{(binary ? " (format binary)" : "")}";
        await session.GuardAsync(
            async () =>
            {
                // Npgsql offers a text COPY only as a TextWriter. The rows are already encoded, so they go to its
                // underlying stream.
                await using Stream stream = binary
                    ? await connection.BeginRawBinaryCopyAsync(command, cancel)
                    : ((StreamWriter)await connection.BeginTextImportAsync(command, cancel)).BaseStream;
                stream.ReadTimeout = stream.WriteTimeout = connection.CommandTimeout * 1000;
                await stream.WriteAsync(buffer.Written, cancel);
                return true;
            },
            cancel
        );
    }
}

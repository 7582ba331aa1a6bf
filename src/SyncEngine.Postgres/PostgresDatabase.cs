using System.Buffers.Binary;
using System.Data;
using System.Data.Common;
using System.Security.Cryptography;
using System.Text;
using Npgsql;
using NpgsqlTypes;
using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Postgres.LogCapture;
using SyncEngine.Postgres.LogCapture.Sharing;
using SyncEngine.Postgres.Monitoring;
using SyncEngine.Postgres.Values;
using SyncEngine.Postgres.Writing;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.LogCapture.Sharing;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Postgres;

/// <summary>A PostgreSQL database as a source, a target and a control store.</summary>
internal sealed class PostgresDatabase : SqlDatabase
{
    private readonly NpgsqlConnectionStringBuilder _settings;
    private readonly PostgresClock _clock = new();

    public PostgresDatabase(
        string name,
        DriverContext context,
        NpgsqlConnectionStringBuilder settings,
        string? schema,
        SlotSettings slots,
        SessionSettings session
    )
        : base(name, context, session)
    {
        (_settings, Schema, Slots) = (settings, schema, slots);
        Sessions = new(name, settings, schema, session);
        (Catalog, Writer) = (new PostgresCatalog(Dialect, schema), new PostgresWriter(Dialect, Sessions));
    }

    public string? Schema { get; }

    public override string? HomeSchema => Schema;

    public override SqlDialect Dialect { get; } = new PostgresDialect();

    public override ISqlCatalog Catalog { get; }

    public override ISequenceStore Sequences => new PostgresSequenceStore(this);

    public override ITableWriter Writer { get; }

    public PostgresConnectionFactory Sessions { get; }

    public SlotSettings Slots { get; }

    public SharedLogPool SharedLogs { get; } = new();

    public override bool SharesLog => Slots.IsShared;

    public string StartOptions => _settings.Options ?? Environment.GetEnvironmentVariable("PGOPTIONS") ?? "";

    public override Statement? TransactionSetup => Sessions.TransactionSetup;

    public override bool KeepsPlans => Sessions.AreDirect;

    public override bool SendsBatches => true;

    public override bool SharesLockSessions => true;

    protected override bool LocksTablesUntilCommit => true;

    public override SharedDatabase? Shared =>
        new(
            "Npgsql",
            new NpgsqlConnectionStringBuilder(_settings.ToString())
            {
                TargetSessionAttributes = Sessions.HasSeveralHosts ? _settings.TargetSessionAttributes : null,
                SearchPath = Schema is null
                    ? _settings.SearchPath
                    : $"{Quote(Schema)},{Quote(Schema.ToLowerInvariant())}",
            }.ToString()
        );

    public string PoolerRefusal =>
        $"{Name}: a pooler in transaction mode cannot hold a domain's lock, so the control tables cannot be kept through it. "
        + "Name a direct connection, or one in session mode, in Sync:Control.";

    public static long LockKey(string name) =>
        BinaryPrimitives.ReadInt64BigEndian(SHA256.HashData(Encoding.UTF8.GetBytes($"syncengine/{name}")));

    public override void SetUp(DbCommand command, IReadOnlyList<BoundValue> binds)
    {
        foreach (BoundValue bind in binds)
            command.Parameters.Add(Parameter(bind.Value, bind.Type));
    }

    public override async Task<DbTransaction> BeginAsync(
        DbConnection connection,
        bool snapshot,
        CancellationToken cancel
    ) =>
        await connection.BeginTransactionAsync(
            snapshot ? IsolationLevel.RepeatableRead : IsolationLevel.ReadCommitted,
            cancel
        );

    public override async Task<int> ExecuteManyAsync(
        SqlSession session,
        string text,
        IReadOnlyList<ColumnType> types,
        IReadOnlyList<object?[]> rows,
        Action<int>? onChanged,
        CancellationToken cancel
    )
    {
        await using var batch = new NpgsqlBatch((NpgsqlConnection)session.Connection);
        foreach (object?[] row in rows)
        {
            var command = new NpgsqlBatchCommand(text);
            command.Parameters.AddRange(row.Select((value, i) => Parameter(value, types[i])).ToArray());
            batch.BatchCommands.Add(command);
        }

        int affected = await batch.ExecuteNonQueryAsync(cancel);
        for (int row = 0; row < rows.Count; row++)
        {
            if (batch.BatchCommands[row].RecordsAffected > 0)
                onChanged?.Invoke(row);
        }

        return affected;
    }

    public override Task<DbDataReader> ExecuteReaderAsync(
        DbCommand command,
        IReadOnlyList<ColumnType>? types,
        CancellationToken cancel
    )
    {
        if (types?.Any(PostgresValues.IsReadAsText) == true)
            ((NpgsqlCommand)command).UnknownResultTypeList = [.. types.Select(PostgresValues.IsReadAsText)];
        return command.ExecuteReaderAsync(cancel);
    }

    public override ValueReader ReaderFor(ColumnType type) => PostgresValues.ReaderFor(type);

    public override Task<bool>? ReadPackedAsync(
        SqlSession session,
        PackedRead read,
        NameList shape,
        RowSink take,
        CancellationToken cancel
    ) =>
        read.Columns.Any(column => PostgresValues.IsReadAsText(column.Type))
            ? null
            : new CopyReader(read, shape, take).ReadAsync(session, cancel);

    public override SyncException? Translate(Exception error) =>
        LockTimeouts.Translate(Name, error, Context.Settings.Timeout) ?? PostgresErrors.Translate(Name, error);

    public override Task<SourceClock> ReadClockAsync(SqlSession session, CancellationToken cancel) =>
        _clock.ReadAsync(session, cancel);

    public override Task<SqlCatalogMonitor> MonitorCatalogAsync(
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    )
    {
        string[] hosts = (_settings.Host ?? "").Split(',', StringSplitOptions.TrimEntries);
        string[] addresses = Array.ConvertAll(hosts, host => FormattableString.Invariant($"{host} {_settings.Port}"));
        return LockWait.RetryAsync(
            () => PostgresCatalogMonitor.TakeAsync(this, addresses, probes, cancel),
            Context.Time,
            cancel
        );
    }

    public override async Task<Func<Task>?> TryLockAsync(
        SqlSession session,
        string lockName,
        bool shared,
        CancellationToken cancel
    )
    {
        // The control tables' schema is hashed into the lock key, in lower case, so that two deployments in one
        // database do not block each other.
        string mode = shared ? "_shared" : "";
        const string Key = "$1 # hashtextextended(lower(coalesce($2, current_schema(), '')), 0)";
        var attempt = Statement.Of($"select pg_try_advisory_lock{mode}({Key}), {Key}", LockKey(lockName), Schema);
        (bool isHeld, long key) = await session.QueryOneAsync<(bool, long)>(attempt, cancel);
        var unlock = Statement.Of($"select pg_advisory_unlock{mode}($1)", key);
        return isHeld ? () => session.ExecuteAsync(unlock, CancellationToken.None) : null;
    }

    /// <summary>
    /// Looks for the locks in <c>pg_locks</c>. A pooler in transaction mode would answer from another backend, which
    /// holds none.
    /// </summary>
    public override async Task ConfirmLocksAsync(SqlSession session, CancellationToken cancel)
    {
        const string Held =
            "select 1 from pg_locks where locktype = 'advisory' and pid = pg_backend_pid() and granted limit 1";
        if (!await session.ExistsAsync(Statement.Of(Held), cancel))
            throw new SyncException(
                Fault.Fatal,
                MessageCode.PoolerNotSupported,
                $"{Name}: the session no longer holds its lock. Connect directly, or through a pooler in session mode."
            );
    }

    public override Statement EndSessionIfIdle(TimeSpan idle) =>
        Statement.Of(
            "select set_config(name, $1, false) from pg_settings where name = 'idle_session_timeout'",
            FormattableString.Invariant($"{idle.TotalMilliseconds:0}")
        );

    public override async Task PrepareControlHomeAsync(SqlSession session, CancellationToken cancel)
    {
        var home = Statement.Of("select 1 from pg_namespace where lower(nspname) = lower($1)", Schema);
        if (Schema is not null && !await session.ExistsAsync(home, cancel))
            await session.ExecuteAsync($"create schema {Quote(Schema)}", cancel);
    }

    public override Task<IReadOnlyList<LaggingSequence>> FindLaggingSequencesAsync(
        IReadOnlyList<(TableInfo Table, Column Column)> columns,
        CancellationToken cancel
    ) => WithSessionAsync(session => LaggingSequenceFinder.FindLaggingAsync(session, columns, cancel), cancel);

    /// <summary>
    /// Nothing to escape: the server refuses a character that its encoding lacks, and never replaces it.
    /// </summary>
    public override string EscapeJson(SqlSession session, string json) => json;

    public override IEnumerable<string> EnterControlHome() =>
        Schema is null ? [] : [$"create schema if not exists {Quote(Schema)}", $"set search_path to {Quote(Schema)}"];

    public override IEnumerable<string> GrantControl(IEnumerable<string> tables)
    {
        string role = Quote(_settings.Username ?? Environment.GetEnvironmentVariable("PGUSER") ?? Environment.UserName);
        if (Schema is not null)
            yield return $"grant usage on schema {Quote(Schema)} to {role}";
        yield return $"grant select, insert, update, delete on {string.Join(", ", tables)} to {role}";
    }

    public override async Task CheckControlAsync(Place place, Problems problems, CancellationToken cancel)
    {
        await using SqlSession session = await OpenAsync(SessionPurpose.Data, cancel);
        await new ControlStoreChecker(this, session, place, problems).CheckAsync(cancel);
    }

    public override Task<NewTableRisk?> FindRiskAsync(SqlSession session, CancellationToken cancel) =>
        SubscriberRiskFinder.FindRiskAsync(session, Schema, cancel);

    public override Task<IReadOnlyList<OrphanCandidate>> ListOrphanCandidatesAsync(CancellationToken cancel) =>
        ReplicationSlot.ListOrphanCandidatesAsync(this, cancel);

    /// <summary>
    /// The number of connections that can still be opened; 0 behind a pooler, whose own limits cannot be queried.
    /// </summary>
    public override async Task<int> CountFreeConnectionsAsync(CancellationToken cancel)
    {
        const string Free = """
            select least(current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int - count(datid),
                (select nullif(rolconnlimit, -1) from pg_roles where rolname = session_user) - count(*) filter (where usename = session_user),
                (select nullif(datconnlimit, -1) from pg_database where datname = current_database()) - count(*) filter (where datname = current_database()))
            from pg_stat_activity
            """;
        await using SqlSession session = await OpenAsync(SessionPurpose.Data, cancel);
        if (!Sessions.AreDirect)
            return 0;

        long free = await session.QueryOneAsync<long>(Statement.Of(Free), cancel);

        // The server does no work for this query, so its duration measures the network's round trip. It is sent twice,
        // because one measurement is often too high while the process is starting.
        for (int i = 0; i < 2; i++)
            await session.ExistsAsync(Statement.Of("select 1"), cancel);
        return (int)Math.Min(free, _settings.MaxPoolSize);
    }

    public override IChangeLogAdmin LogOf(string domain) => new DomainLogAdmin(this, domain);

    public override Task CheckLogCapacityAsync(
        LogUser domain,
        IEnumerable<LogUser> all,
        Place place,
        Problems problems,
        CancellationToken cancel
    ) => SlotCapacity.CheckAsync(this, domain, all, place, problems, cancel);

    public override Task AdvanceSharedLogsAsync(CancellationToken cancel) =>
        new SharedSlotAdmin(this).AdvanceAsync(cancel);

    public override async Task<IReadOnlyList<string>> ListSubscribersAsync(
        string log,
        IControlStore control,
        CancellationToken cancel
    ) => [.. (await SharedLogState.ReadAsync(control.ReaderOf(SharedLogState.OwnerOf(log)), cancel)).Subscribers];

    public override async Task<bool> HasDiscardedChangesAsync(
        LogUser domain,
        IControlStore control,
        CancellationToken cancel
    ) =>
        SharesLog
        && (
            await SharedLogState.ReadAsync(
                control.ReaderOf(SharedLogState.OwnerOf(Slots.SharedName(domain.Publication))),
                cancel
            )
        ).HasOverflowed(domain.Domain);

    public override Task<IChangeLog?> BindLogAsync(
        Domain domain,
        IReadOnlyList<IEntitySource> pipelines,
        Problems problems,
        CancellationToken cancel
    ) => LogBinder.BindAsync(this, domain, pipelines, problems, cancel);

    public override async ValueTask DisposeAsync()
    {
        await Sessions.DisposeAsync();
        await base.DisposeAsync();
    }

    protected override DbBatchCommand CreateBatchCommand(Statement statement)
    {
        var command = new NpgsqlBatchCommand(statement.Text);
        foreach (BoundValue bind in statement.Binds)
            command.Parameters.Add(Parameter(bind.Value, bind.Type));
        return command;
    }

    protected override DbConnection CreateConnection(SessionPurpose purpose) =>
        Sessions.Create(pooled: purpose != SessionPurpose.Lock);

    /// <summary>
    /// Prepares a new session. A session that holds locks is idle between batches, so <c>idle_session_timeout</c> is
    /// turned off for it.
    /// </summary>
    protected override Task InitializeAsync(SqlSession session, SessionPurpose purpose, CancellationToken cancel)
    {
        const string NeverIdle =
            "select set_config(name, '0', false) from pg_settings where name = 'idle_session_timeout'";
        if (Session.OnConnect.Count > 0 && Sessions.AreShared)
            throw new SyncException(
                Fault.Fatal,
                MessageCode.PoolerNotSupported,
                $"{Name}: a pooler in transaction mode would hand what OnConnect sets to other clients. Connect directly, or in session mode."
            );
        if (purpose != SessionPurpose.Data && Sessions.AreShared)
            throw new SyncException(Fault.Fatal, MessageCode.PoolerNotSupported, PoolerRefusal);

        // Control sessions come from the same pool, with its short lock_timeout. Nothing retries their transactions, so
        // they restore the normal timeout.
        session.WaitsForLocks = purpose == SessionPurpose.Control;
        session.RestoreLockTimeout = LockTimeouts.RestoreStatement;
        return purpose == SessionPurpose.Lock ? session.ExecuteAsync(NeverIdle, cancel) : Task.CompletedTask;
    }

    /// <summary>
    /// Binds a value. A user's value is sent as untyped text, so that the server parses it as the type of its column.
    /// </summary>
    private static NpgsqlParameter Parameter(object? value, ColumnType type) =>
        value switch
        {
            string?[] texts when value.GetType() == typeof(string[]) => new NpgsqlParameter<string?[]>
            {
                TypedValue = texts,
                NpgsqlDbType = NpgsqlDbType.Array | NpgsqlDbType.Text,
            },
            long or int or short when type.Kind == ValueKind.Integer => new NpgsqlParameter<long>
            {
                TypedValue = ValueOrder.ToInt64(value),
            },
            _ when type.Storage != "" => new()
            {
                Value = value is null ? DBNull.Value : PostgresText.Format(value, type),
                NpgsqlDbType = NpgsqlDbType.Unknown,
            },
            DateTime time => new NpgsqlParameter<DateTime>
            {
                TypedValue = time,
                NpgsqlDbType = NpgsqlDbType.TimestampTz,
            },
            _ => new() { Value = value ?? DBNull.Value, NpgsqlDbType = NpgsqlDbType.Text },
        };
}

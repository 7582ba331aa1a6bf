using System.Data;
using System.Data.Common;
using System.Runtime.CompilerServices;
using Oracle.ManagedDataAccess.Client;
using Oracle.ManagedDataAccess.Types;
using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>An Oracle database as a source, a target and a control store.</summary>
internal sealed class OracleDatabase : SqlDatabase
{
    private const int RowsPerArray = 2000;
    private const int RowsPerArrayWithLobs = 100;

    /// <summary>The error of a write to a database that has become a standby.</summary>
    private const int OpenReadOnly = 16000;

    /// <summary>A connection lifetime, in seconds, that stands for no limit.</summary>
    private const int Forever = 1_000_000_000;

    /// <summary>
    /// The default overlap. A procedure often reads SYSDATE long before its first write, and its transaction is listed
    /// only from that write.
    /// </summary>
    private static readonly TimeSpan Overlap = TimeSpan.FromMinutes(2);

    private readonly ConditionalWeakTable<SqlSession, OracleLocks> _locks = [];
    private readonly string _unpooled;
    private readonly string _forScheduler;
    private readonly string _user;
    private readonly string? _schema;

    public OracleDatabase(
        string name,
        DriverContext context,
        OracleConnectionStringBuilder settings,
        string? schema,
        SessionSettings session
    )
        : base(name, context, session)
    {
        _forScheduler = settings.ConnectionString;

        // ODP.NET caches a query's column types with the statement, and again for the whole pool. It does not notice a
        // migration, and would read the new values as the old types. Self-tuning would turn the cache on again.
        (settings.StatementCacheSize, settings.SelfTuning, settings.MetadataPooling) = (0, false, false);

        // A pooled session keeps its schema and its OnConnect settings, and equal connection strings share one pool. So
        // each named connection gets a slightly different lifetime, which gives it a pool of its own.
        int position = context.Settings.ConnectionNames.TakeWhile(other => other != name).Count();
        settings.ConnectionLifeTime =
            (settings.ConnectionLifeTime == 0 ? Forever : settings.ConnectionLifeTime) + position + 1;
        (Pooled, _schema, _user) = (settings.ConnectionString, schema, UserOf(settings));

        // Closing a pooled connection would keep its locks.
        settings.Pooling = false;
        _unpooled = settings.ConnectionString;
        (Catalog, Writer) = (new OracleCatalog(Dialect), new BoundRowWriter(Dialect));
    }

    /// <summary>The connection string of the engine's own pool.</summary>
    public string Pooled { get; }

    public override SqlDialect Dialect { get; } = new OracleDialect();

    public override ISqlCatalog Catalog { get; }

    public override ITableWriter Writer { get; }

    public override SharedDatabase? Shared =>
        new("Oracle.ManagedDataAccess.Client", _forScheduler)
        {
            Qualifier = _schema is null ? "" : $"{Quote(_schema)}.",
            IsOutage = error =>
                error is OracleException { Number: OpenReadOnly } || Translate(error) is { Fault: Fault.Transient },
        };

    /// <summary>
    /// The statements that run each time a session is taken from the pool, because a search for changes alters the
    /// session's time zone.
    /// </summary>
    public IEnumerable<string> SessionSetup =>
        [
            $"{OracleSql.SetUpSession} time_zone = '{Session.TimeZone?.Id ?? "+00:00"}'",
            _schema is null ? OracleSql.UseOwnSchema : UseSchema(_schema),
        ];

    /// <summary>Converts a user's name to its stored form: upper case, unless the name is in double quotes.</summary>
    public static string Stored(string name) => name is ['"', .. var exact, '"'] ? exact : name.ToUpperInvariant();

    /// <summary>
    /// Not needed: the driver applies its settings whenever it opens a session, and keeps the session until it closes
    /// it.
    /// </summary>
    public override Statement? TransactionSetup => null;

    public override void SetUp(DbCommand command, IReadOnlyList<BoundValue> binds)
    {
        var oracle = (OracleCommand)command;
        oracle.BindByName = true;
        oracle.CommandTimeout = TimeoutSeconds;
        (oracle.InitialLOBFetchSize, oracle.InitialLONGFetchSize) = (
            OracleFetchSizes.LobPrefetch,
            OracleFetchSizes.Whole
        );
        foreach ((int i, BoundValue bind) in binds.Index())
            oracle.Parameters.Add(OracleValues.Parameter(Dialect.Placeholder(i + 1)[1..], bind));
    }

    /// <summary>
    /// Splits rows into chunks. Returns an array-bound command for each chunk, with the index of the chunk's first row.
    /// </summary>
    public IEnumerable<(OracleCommand Command, int First)> CreateArrayCommands(
        SqlSession session,
        string text,
        IReadOnlyList<ColumnType> types,
        IReadOnlyList<object?[]> rows
    )
    {
        int size = types.Any(OracleTypes.IsLarge) ? RowsPerArrayWithLobs : RowsPerArray;
        foreach ((int index, object?[][] part) in rows.Chunk(size).Index())
        {
            var command = (OracleCommand)CreateCommand(session, Statement.Of(text));
            command.ArrayBindCount = part.Length;
            foreach ((int i, ColumnType type) in types.Index().OrderBy(type => OracleTypes.IsLarge(type.Item)))
                command.Parameters.Add(
                    OracleValues.ArrayParameter(Dialect.Placeholder(i + 1)[1..], type, part.Select(row => row[i]))
                );
            yield return (command, index * size);
        }
    }

    /// <summary>
    /// A snapshot uses a READ ONLY transaction. A serializable transaction would give a snapshot too, but can fail even
    /// if it only reads.
    /// </summary>
    public override async Task<DbTransaction> BeginAsync(
        DbConnection connection,
        bool snapshot,
        CancellationToken cancel
    )
    {
        DbTransaction transaction = await connection.BeginTransactionAsync(IsolationLevel.ReadCommitted, cancel);
        if (!snapshot)
            return transaction;

        await using var readOnly = new OracleCommand(OracleSql.ReadOnly, (OracleConnection)connection)
        {
            CommandTimeout = TimeoutSeconds,
        };
        await readOnly.ExecuteNonQueryAsync(cancel);
        return transaction;
    }

    /// <summary>
    /// A failed row does not undo the other rows of an array, so the caller must roll back. The row index in Oracle's
    /// error is not reliable.
    /// </summary>
    public override async Task<int> ExecuteManyAsync(
        SqlSession session,
        string text,
        IReadOnlyList<ColumnType> types,
        IReadOnlyList<object?[]> rows,
        Action<int>? onChanged,
        CancellationToken cancel
    )
    {
        int affected = 0;
        foreach ((OracleCommand command, int first) in CreateArrayCommands(session, text, types, rows))
        {
            try
            {
                await using (command)
                    affected += await command.ExecuteNonQueryAsync(cancel);
            }
            catch (OracleException error)
                when (OracleErrors.Translate(Name, error) is var known && FaultPolicy.FailsEntity(known))
            {
                throw new SyncException(known.Fault, known.Message, error)
                {
                    Detail = known.Detail,
                    RowIndex = first + known.RowIndex,
                };
            }
        }

        // An array bind reports one count, so if any row has changed the table, each may have.
        for (int row = 0; affected > 0 && row < rows.Count; row++)
            onChanged?.Invoke(row);
        return affected;
    }

    public override async Task<DbDataReader> ExecuteReaderAsync(
        DbCommand command,
        IReadOnlyList<ColumnType>? types,
        CancellationToken cancel
    )
    {
        // The size of a row is known only once the query has run, so until then as little as possible is fetched.
        if (types?.Any(OracleTypes.IsLarge) == true)
            ((OracleCommand)command).FetchSize = 1;

        var reader = (OracleDataReader)await command.ExecuteReaderAsync(cancel);
        if (types is not null && reader.RowSize > 0)
            reader.FetchSize = reader.RowSize * OracleFetchSizes.RowsPerFetch(reader.RowSize, types);
        return reader;
    }

    public override ValueReader ReaderFor(ColumnType type) => OracleValues.ReaderFor(type);

    public override SyncException? Translate(Exception error) =>
        error switch
        {
            OracleException server => OracleErrors.Translate(Name, server),
            OracleTypeException value => new(Fault.Data, $"{Name}: the driver cannot carry a value")
            {
                Detail = $": {value.Message}",
            },
            InvalidOperationException closed
                when closed.Message.Contains("ORA-50001", StringComparison.Ordinal)
                    || closed.Message.Contains("must be open", StringComparison.Ordinal) => new(
                Fault.Transient,
                $"{Name}: the connection was lost.",
                error
            ),
            _ => null,
        };

    /// <summary>
    /// Oracle lists only transactions that have written. That suffices for a stamp that the writing statement takes,
    /// because SYSDATE is the time of the statement and not of the transaction's start.
    /// </summary>
    public override async Task<SourceClock> ReadClockAsync(SqlSession session, CancellationToken cancel)
    {
        var now = await session.QueryOneAsync<(DateTime Time, int OffsetMinutes, string User, bool IsStandby)>(
            Statement.Of(OracleSql.Clock),
            cancel
        );
        var clock = new SourceClock(StoredTimeParser.Utc(now.Time)!.Value, TimeSpan.FromMinutes(now.OffsetMinutes))
        {
            UsualOverlap = Overlap,
        };
        if (now.IsStandby)
            return clock with
            {
                OpenTransactionWarning = new CodedMessage(
                    MessageCode.OpenTransactionsHidden,
                    "The source is a standby, which does not show the primary's open transactions. Read from the primary, or raise \"overlap\" above its longest transaction plus the lag."
                ),
            };

        foreach (string query in (string[])[OracleSql.OldestTransactionInCluster, OracleSql.OldestTransaction])
        {
            try
            {
                // The start is a local time, truncated to the second. If it is in the future, daylight saving time has
                // ended since.
                DateTime? local = await session.QueryTimeAsync(Statement.Of(query), cancel);
                DateTime? start = StoredTimeParser.Utc(local) - clock.Offset - TimeSpan.FromSeconds(1);
                return start is null
                    ? clock
                    : clock with
                    {
                        OldestOpen = new(
                            "the oldest transaction in V$TRANSACTION",
                            start > clock.Now.AddMinutes(1) ? start - TimeSpan.FromHours(1) : start
                        ),
                    };
            }
            catch (SyncException error) when (error.Fault is Fault.Invalid or Fault.Denied) { }
        }

        return clock with
        {
            OpenTransactionWarning = new CodedMessage(
                MessageCode.OpenTransactionsHidden,
                $"The user cannot see open transactions, so only \"overlap\" covers one that commits late. Run as SYS: GRANT SELECT ON SYS.GV_$TRANSACTION TO {Quote(now.User)};"
            ),
        };
    }

    public override Task<SqlCatalogMonitor> MonitorCatalogAsync(
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    ) => OracleCatalogMonitor.TakeAsync(this, probes, cancel);

    public override Task<Func<Task>?> TryLockAsync(
        SqlSession session,
        string lockName,
        bool shared,
        CancellationToken cancel
    ) => LocksOf(session).TryLockAsync(lockName, shared, cancel);

    public override Task ConfirmLocksAsync(SqlSession session, CancellationToken cancel) =>
        LocksOf(session).ConfirmAsync(cancel);

    public override string EscapeJson(SqlSession session, string json) =>
        OracleCharsets.Escape(((OracleConnection)session.Connection).DatabaseCharset.ToString(), json);

    public override IEnumerable<string> EnterControlHome() => [UseSchema(_schema ?? _user)];

    public override IEnumerable<string> GrantControl(IEnumerable<string> tables) =>
        from table in tables
        where (_schema ?? _user) != _user
        select $"grant select, insert, update, delete on {table} to {Quote(_user)}";

    public override async Task CheckControlAsync(Place place, Problems problems, CancellationToken cancel)
    {
        await using SqlSession session = await OpenAsync(SessionPurpose.Control, cancel);
        if (await session.QueryOneAsync<long>(Statement.Of(OracleSql.MayKeepControl), cancel) > 0)
            return;

        (string home, string user) = await session.QueryOneAsync<(string, string)>(
            Statement.Of(OracleSql.CurrentSchema),
            cancel
        );
        string grant = home == user ? $", or run: GRANT CREATE TABLE TO {Quote(user)};" : ".";
        problems.Add(
            new(
                Severity.MissingRight,
                MessageCode.MissingPrivilege,
                place,
                $"The user cannot create the control tables in {home}.",
                $"Have a DBA run what `syncengine control ddl` prints{grant}"
            )
        );
    }

    /// <summary>Always null: the driver does not look for replication that would include a new table.</summary>
    public override Task<NewTableRisk?> FindRiskAsync(SqlSession session, CancellationToken cancel) =>
        Task.FromResult<NewTableRisk?>(null);

    /// <summary>Always empty: the driver does not inspect or advance Oracle sequences.</summary>
    public override Task<IReadOnlyList<LaggingSequence>> FindLaggingSequencesAsync(
        IReadOnlyList<(TableInfo Table, Column Column)> columns,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<LaggingSequence>>([]);

    protected override DbConnection CreateConnection(SessionPurpose purpose) =>
        new OracleConnection(purpose == SessionPurpose.Lock ? _unpooled : Pooled)
        {
            KeepAlive = true,
            UseHourOffsetForUnsupportedTimezone = true,
        };

    protected override async Task InitializeAsync(SqlSession session, SessionPurpose purpose, CancellationToken cancel)
    {
        var connection = (OracleConnection)session.Connection;
        (connection.ModuleName, connection.ActionName) = ("syncengine", purpose.ToString().ToLowerInvariant());
        await Session.RunOnConnectAsync(statement => session.ExecuteAsync(statement, cancel));
        foreach (string statement in SessionSetup)
            await session.ExecuteAsync(statement, cancel);
    }

    /// <summary>A proxy logs in as <c>proxy[user]</c>.</summary>
    private static string UserOf(OracleConnectionStringBuilder settings) =>
        Stored(settings.UserID.Split('[')[^1].TrimEnd(']'));

    private OracleLocks LocksOf(SqlSession session) => _locks.GetValue(session, _ => new(this, session));

    private string UseSchema(string schema) => $"alter session set current_schema = {Quote(schema)}";
}

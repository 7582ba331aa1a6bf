using System.Data.Common;
using System.Globalization;
using System.Text.Unicode;
using Microsoft.Data.Sqlite;
using SQLitePCL;
using SyncEngine.Catalog;
using SyncEngine.Connections;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sqlite;

/// <summary>A SQLite file as a source, a target and a control store.</summary>
internal sealed class SqliteDatabase : SqlDatabase
{
    private const int WriterWaitMilliseconds = 200;

    private readonly string _path;
    private readonly string _existing;
    private readonly string _creating;

    public SqliteDatabase(
        string name,
        DriverContext context,
        SqliteConnectionStringBuilder settings,
        SessionSettings session
    )
        : base(name, context, session)
    {
        // A pooled connection would keep using a file that has since been replaced, and opening a connection is cheap.
        settings.Pooling = false;
        (_path, _creating) = (settings.DataSource, settings.ToString());
        if (settings.Mode == SqliteOpenMode.ReadWriteCreate)
            settings.Mode = SqliteOpenMode.ReadWrite;
        _existing = settings.ToString();
        (Catalog, Writer) = (new SqliteCatalog(Dialect), new BoundRowWriter(Dialect));
    }

    public override SqlDialect Dialect { get; } = new SqliteDialect();

    public override ISqlCatalog Catalog { get; }

    public override ITableWriter Writer { get; }

    public override bool Exists => File.Exists(_path);

    /// <summary>Not needed: a SQLite connection is never shared.</summary>
    public override Statement? TransactionSetup => null;

    public override void SetUp(DbCommand command, IReadOnlyList<BoundValue> binds)
    {
        foreach ((int i, BoundValue bind) in binds.Index())
        {
            string name = Dialect.Placeholder(i + 1);
            byte[]? invalid = bind is { Type.IsKey: true, Value: string key } ? InvalidUtf8Keys.Unescape(key) : null;
            command.Parameters.Add(new SqliteParameter(name, invalid ?? Storable(bind.Value)));
            if (invalid is not null)
                command.CommandText = CastToText(command.CommandText, name);
        }
    }

    /// <summary>
    /// A write transaction takes the write lock at its start, so that it waits for other writers instead of failing
    /// halfway.
    /// </summary>
    public override Task<DbTransaction> BeginAsync(DbConnection connection, bool snapshot, CancellationToken cancel) =>
        Task.FromResult<DbTransaction>(((SqliteConnection)connection).BeginTransaction(deferred: snapshot));

    public override Task<int> ExecuteManyAsync(
        SqlSession session,
        string text,
        IReadOnlyList<ColumnType> types,
        IReadOnlyList<object?[]> rows,
        Action<int>? onChanged,
        CancellationToken cancel
    )
    {
        using DbCommand command = CreateCommand(
            session,
            new(text, [.. types.Select(type => new BoundValue(null, type))])
        );
        int affected = 0;
        for (int row = 0; row < rows.Count; row++)
        {
            cancel.ThrowIfCancellationRequested();
            for (int i = 0; i < types.Count; i++)
                command.Parameters[i].Value = Storable(rows[row][i]);
            try
            {
                int count = command.ExecuteNonQuery();
                affected += count;
                if (count > 0)
                    onChanged?.Invoke(row);
            }
            catch (SqliteException error)
            {
                throw Translate(error, row);
            }
        }

        return Task.FromResult(affected);
    }

    public override ValueReader ReaderFor(ColumnType type) =>
        (reader, ordinal) =>
            reader.GetValue(ordinal) switch
            {
                long number and (0 or 1) when type.Kind == ValueKind.Boolean => number == 1,

                // SQLite stores any bytes as text, and the provider replaces those that are not UTF-8 with U+FFFD.
                string text when text.Contains('\uFFFD') && !Utf8.IsValid(reader.GetFieldValue<byte[]>(ordinal)) =>
                    type.IsKey && StoresUtf8((SqliteDataReader)reader)
                        ? InvalidUtf8Keys.Escape(reader.GetFieldValue<byte[]>(ordinal))
                        : throw new SyncException(
                            Fault.Data,
                            MessageCode.ValueDoesNotFit,
                            $"{reader.GetName(ordinal)}: the text is not valid UTF-8"
                        ),
                var value => value,
            };

    public override SyncException? Translate(Exception error) =>
        error is SqliteException sqlite ? Translate(sqlite, null) : null;

    /// <summary>
    /// Looks for an open write transaction by briefly taking the write lock. Only the holder of that lock can have
    /// stamped a row that is not yet visible.
    /// </summary>
    public override Task<SourceClock> ReadClockAsync(SqlSession session, CancellationToken cancel)
    {
        var clock = new SourceClock(Context.Time.GetUtcNow().UtcDateTime, TimeSpan.Zero, TimeZoneInfo.Utc);
        sqlite3 handle = ((SqliteConnection)session.Connection).Handle!;
        raw.sqlite3_busy_timeout(handle, WriterWaitMilliseconds);
        return Task.FromResult(
            raw.sqlite3_exec(handle, "begin immediate; rollback") switch
            {
                raw.SQLITE_BUSY => clock with { OldestOpen = new("a transaction that is writing to the file", null) },
                raw.SQLITE_OK when raw.sqlite3_db_readonly(handle, "main") == 0 => clock,
                _ => clock with
                {
                    OpenTransactionWarning = new CodedMessage(
                        MessageCode.OpenTransactionsHidden,
                        "The file is read-only here, so open transactions cannot be seen, and only \"overlap\" covers a late commit. Open it for writing."
                    ),
                },
            }
        );
    }

    public override Task<SqlCatalogMonitor> MonitorCatalogAsync(
        IReadOnlyList<RelationProbe> probes,
        CancellationToken cancel
    ) => SqliteCatalogMonitor.TakeAsync(this, _path, probes, cancel);

    /// <summary>
    /// Locks a file next to the database. The operating system releases the lock when the process ends.
    /// </summary>
    public override Task<Func<Task>?> TryLockAsync(
        SqlSession session,
        string lockName,
        bool shared,
        CancellationToken cancel
    )
    {
        try
        {
            string path = Path.Combine(Directory.CreateDirectory(_path + "-locks").FullName, Digest.Of([lockName]));
            var file = new FileStream(
                path,
                FileMode.OpenOrCreate,
                FileAccess.Read,
                shared ? FileShare.Read : FileShare.None
            );
            return Task.FromResult<Func<Task>?>(() => file.DisposeAsync().AsTask());
        }
        catch (IOException error) when ((error.HResult & 0xFFFF) is 11 or 32 or 35)
        {
            // EWOULDBLOCK on Linux, a sharing violation on Windows, and EWOULDBLOCK on macOS.
            return Task.FromResult<Func<Task>?>(null);
        }
    }

    /// <summary>Nothing to check: a file lock lasts until this process closes the file.</summary>
    public override Task ConfirmLocksAsync(SqlSession session, CancellationToken cancel) => Task.CompletedTask;

    /// <summary>Nothing to escape: SQLite stores all text as Unicode.</summary>
    public override string EscapeJson(SqlSession session, string json) => json;

    /// <summary>Always null: SQLite has no replication.</summary>
    public override Task<NewTableRisk?> FindRiskAsync(SqlSession session, CancellationToken cancel) =>
        Task.FromResult<NewTableRisk?>(null);

    /// <summary>Always empty: SQLite generates a rowid above the largest one in the table.</summary>
    public override Task<IReadOnlyList<LaggingSequence>> FindLaggingSequencesAsync(
        IReadOnlyList<(TableInfo Table, Column Column)> columns,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<LaggingSequence>>([]);

    protected override DbConnection CreateConnection(SessionPurpose purpose)
    {
        var connection = new SqliteConnection(purpose == SessionPurpose.Data ? _existing : _creating);
        SqliteSchemaText.AddFunctionsTo(connection);
        return connection;
    }

    protected override async Task InitializeAsync(SqlSession session, SessionPurpose purpose, CancellationToken cancel)
    {
        // Without a busy timeout, the provider polls for a lock only every 150 ms.
        await session.ExecuteAsync("pragma busy_timeout = 1000", cancel);
        await Session.RunOnConnectAsync(statement => session.ExecuteAsync(statement, cancel));
    }

    /// <summary>
    /// The provider binds only valid text. So a key with invalid UTF-8 is bound as a blob, and the statement casts it
    /// to text.
    /// </summary>
    private static string CastToText(string sql, string placeholder)
    {
        List<SqlToken> tokens = [.. SqlTokenizer.Read(sql, nestsComments: false)];
        for (int i = 1; i < tokens.Count; i++)
        {
            if (tokens[i - 1].Text + tokens[i].Text == placeholder)
                (tokens[i - 1], tokens[i]) = (SqlToken.None, tokens[i] with { Text = $"cast({placeholder} as text)" });
        }

        return string.Concat(tokens.Select(token => token.Text));
    }

    /// <summary>
    /// Whether the file stores text as UTF-8. Only then does casting a key's bytes to text find its row. In a UTF-16
    /// file the row would seem to be deleted.
    /// </summary>
    private static bool StoresUtf8(SqliteDataReader reader)
    {
        raw.sqlite3_prepare_v2(raw.sqlite3_db_handle(reader.Handle), "pragma encoding", out sqlite3_stmt pragma);
        using (pragma)
            return raw.sqlite3_step(pragma) == raw.SQLITE_ROW
                && raw.sqlite3_column_text(pragma, 0).utf8_to_string() == "UTF-8";
    }

    /// <summary>The engine's own times have a fixed width, so that they sort as text.</summary>
    private static object Storable(object? value) =>
        value is DateTime time
            ? time.ToString("yyyy-MM-dd'T'HH:mm:ss.fff'Z'", CultureInfo.InvariantCulture)
            : value ?? DBNull.Value;

    private SyncException Translate(SqliteException error, int? row)
    {
        Fault fault = (error.SqliteErrorCode, error.SqliteExtendedErrorCode) switch
        {
            (_, raw.SQLITE_CONSTRAINT_FOREIGNKEY or raw.SQLITE_CONSTRAINT_UNIQUE or raw.SQLITE_CONSTRAINT_PRIMARYKEY) =>
                Fault.Conflict,
            (raw.SQLITE_CONSTRAINT or raw.SQLITE_MISMATCH or raw.SQLITE_TOOBIG, _) => Fault.Data,
            (raw.SQLITE_BUSY or raw.SQLITE_LOCKED, _) => Fault.Transient,
            (raw.SQLITE_READONLY or raw.SQLITE_PERM or raw.SQLITE_AUTH, _) => Fault.Denied,
            (raw.SQLITE_ERROR, _) => Fault.Invalid,
            _ => Fault.Fatal,
        };
        string file = error.SqliteErrorCode is raw.SQLITE_CANTOPEN or raw.SQLITE_NOTADB ? $" The file is {_path}." : "";
        return new(fault, $"{Name}: {error.Message}{file}", error) { RowIndex = row };
    }
}

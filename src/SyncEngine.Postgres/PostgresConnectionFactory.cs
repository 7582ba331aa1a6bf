using Npgsql;
using NpgsqlTypes;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres;

/// <summary>
/// Opens connections and applies the engine's session settings. If a pooler shares sessions between clients, the
/// settings are applied for each transaction instead, so that other clients never see them.
/// </summary>
internal sealed class PostgresConnectionFactory : IAsyncDisposable
{
    // Fixes the text format of values, makes the planner prefer indexes, and turns on keepalives so that the server
    // releases a dead client's locks. The column "brief" says whether the settings end with the transaction.
    private const string Setup = """
        select set_config('datestyle', 'ISO', brief), set_config('intervalstyle', 'postgres', brief), set_config('extra_float_digits', '3', brief),
            set_config('bytea_output', 'hex', brief), set_config('jit', 'off', brief), set_config('random_page_cost', '1.1', brief),
            set_config('tcp_keepalives_idle', '15', brief), set_config('tcp_keepalives_interval', '5', brief), set_config('tcp_keepalives_count', '3', brief),
            set_config('idle_in_transaction_session_timeout', '60s', brief), set_config('default_transaction_isolation', 'read committed', brief),
            case when current_setting('synchronous_commit') = 'off' then set_config('synchronous_commit', 'local', brief) end,
            case when $1 is not null then set_config('search_path', concat_ws(', ',
                quote_ident(coalesce((select nspname from pg_namespace where lower(nspname) = lower($1) order by nspname = $1 desc limit 1), $1)),
                nullif(current_setting('search_path'), '')), brief) end
        """;

    /// <summary>
    /// Pooled sessions also get a short lock timeout. An unpooled session needs none, because it uses only the control
    /// tables and so cannot block an application's migration.
    /// </summary>
    private const string PooledSetup = $"{Setup}, {LockTimeouts.Shorten}";

    /// <summary>
    /// The order in which two test connections ask for their backend's process id. It is irregular, so that a
    /// round-robin pooler cannot give each connection the same backend every time.
    /// </summary>
    private static readonly int[] ProbeOrder = [0, 1, 1, 0, 0, 1, 0, 0, 1, 1];

    private readonly NpgsqlConnectionStringBuilder _settings;
    private readonly string _name;
    private readonly string? _schema;
    private readonly SessionSettings _session;
    private readonly Lazy<NpgsqlDataSource> _pooled;
    private readonly Lazy<NpgsqlDataSource> _unpooled;
    private volatile bool _areShared;
    private volatile bool _hasPooler;

    public PostgresConnectionFactory(
        string name,
        NpgsqlConnectionStringBuilder settings,
        string? schema,
        SessionSettings session
    )
    {
        (_name, _settings, _schema, _session) = (name, settings, schema, session);
        (_pooled, _unpooled) = (new(() => Build(pooling: true)), new(() => Build(pooling: false)));
    }

    /// <summary>
    /// Whether a pooler hands the session to others after each transaction. It is known once a connection is open.
    /// </summary>
    public bool AreShared => _areShared;

    /// <summary>Whether the connections go straight to the server, with no pooler in any mode.</summary>
    public bool AreDirect => !_hasPooler;

    public bool HasSeveralHosts => _settings.Host?.Contains(',') == true;

    public Statement? TransactionSetup =>
        _areShared ? Statement.Of($"{PooledSetup} from (select true) s(brief)", _schema) : null;

    public NpgsqlConnection Create(bool pooled) => (pooled ? _pooled : _unpooled).Value.CreateConnection();

    /// <summary>Closes the idle connections now, and the busy ones when they are returned.</summary>
    public void ClearPool() => _pooled.Value.Clear();

    /// <summary>
    /// The connection settings, including the password, narrowed to the host that an open connection has reached.
    /// </summary>
    public NpgsqlConnectionStringBuilder SettingsFor(NpgsqlConnection open) =>
        new(_settings.ToString())
        {
            Host = HasSeveralHosts ? open.Host : _settings.Host,
            Port = HasSeveralHosts ? open.Port : _settings.Port,
            TargetSessionAttributes = null,
            LoadBalanceHosts = false,
            Pooling = false,
        };

    public async ValueTask DisposeAsync()
    {
        foreach (Lazy<NpgsqlDataSource> source in new[] { _pooled, _unpooled }.Where(source => source.IsValueCreated))
            await source.Value.DisposeAsync();
    }

    private static NpgsqlSlimDataSourceBuilder BuilderOf(NpgsqlConnectionStringBuilder settings) =>
        new NpgsqlSlimDataSourceBuilder(settings.ToString())
            .EnableArrays()
            .EnableTransportSecurity()
            .EnableIntegratedSecurity()
            .ConfigureTypeLoading(types => types.EnableTypeLoading(false));

    private NpgsqlDataSource Build(bool pooling)
    {
        NpgsqlSlimDataSourceBuilder builder = BuilderOf(_settings);
        builder.ConnectionStringBuilder.Pooling &= pooling;
        string setup = pooling ? PooledSetup : Setup;
        builder.UsePhysicalConnectionInitializer(
            connection => SetUpAsync(connection, setup).GetAwaiter().GetResult(),
            connection => SetUpAsync(connection, setup)
        );

        // Npgsql checks Target Session Attributes only if it has several hosts, so a single host is listed twice.
        if (_settings.TargetSessionAttributes is not null && !HasSeveralHosts)
            builder.ConnectionStringBuilder.Host = $"{_settings.Host},{_settings.Host}";
        return builder.Build();
    }

    /// <summary>
    /// Applies the engine's settings, then <c>OnConnect</c>, then the engine's settings again. A user's statement must
    /// not change the formats in which the engine reads values.
    /// </summary>
    private async Task SetUpAsync(NpgsqlConnection connection, string setup)
    {
        await SetUpUnlessSharedAsync(connection, setup);
        if (_areShared || _session.OnConnect.Count == 0)
            return;

        await _session.RunOnConnectAsync(statement => ExecuteAsync(connection, statement));
        await TrySetUpAsync(connection, setup, "true");
    }

    private async Task ExecuteAsync(NpgsqlConnection connection, string statement)
    {
        try
        {
            await using var command = new NpgsqlCommand(statement, connection);
            await command.ExecuteNonQueryAsync();
        }
        catch (PostgresException error)
        {
            throw LockTimeouts.Translate(_name, error, TimeSpan.FromSeconds(_settings.CommandTimeout))
                ?? PostgresErrors.Translate(_name, error)!;
        }
    }

    /// <summary>
    /// Applies the settings unless a pooler shares the session. A pooler is recognized by the process id that it
    /// reports to the client, which differs from <c>pg_backend_pid()</c>.
    /// </summary>
    private async Task SetUpUnlessSharedAsync(NpgsqlConnection connection, string setup)
    {
        if (
            await TrySetUpAsync(
                connection,
                setup,
                FormattableString.Invariant($"pg_backend_pid() = {connection.ProcessID}")
            )
        )
            return;

        if (!_hasPooler)
        {
            _areShared |= await SharesBackendsAsync(connection);
            _hasPooler = true;
        }

        if (!_areShared)
            await TrySetUpAsync(connection, setup, "true");
    }

    private async Task<bool> TrySetUpAsync(NpgsqlConnection connection, string setup, string condition)
    {
        await using var command = new NpgsqlCommand(
            $"{setup} from (select false) s(brief) where {condition}",
            connection
        )
        {
            Parameters =
            {
                new() { Value = (object?)_schema ?? DBNull.Value, NpgsqlDbType = NpgsqlDbType.Text },
            },
        };
        return await command.ExecuteScalarAsync() is not null;
    }

    /// <summary>
    /// Whether the pooler is in transaction mode. In session mode, each of two clients would keep its own backend.
    /// </summary>
    private async Task<bool> SharesBackendsAsync(NpgsqlConnection first)
    {
        await using NpgsqlDataSource source = BuilderOf(SettingsFor(first)).Build();
        await using NpgsqlConnection second = await source.OpenConnectionAsync();
        HashSet<(int Client, object? Backend)> met = [];
        foreach (int client in ProbeOrder)
        {
            await using var call = new NpgsqlCommand("select pg_backend_pid()", client == 0 ? first : second);
            met.Add((client, await call.ExecuteScalarAsync()));
        }

        return met.Count > 2 || met.DistinctBy(pair => pair.Backend).Count() < 2;
    }
}

using Npgsql;
using Npgsql.Replication;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Telemetry;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>Opens a replication connection to the same server that the engine's ordinary connections reach.</summary>
internal static class ReplicationConnector
{
    /// <summary>
    /// How long Npgsql lets the server be silent, which is also the server's default for wal_sender_timeout.
    /// </summary>
    private static readonly TimeSpan DefaultTimeout = TimeSpan.FromSeconds(60);

    private static readonly TimeSpan ShortestTimeout = TimeSpan.FromSeconds(2);

    public static async Task OpenAsync(
        LogicalReplicationConnection connection,
        PostgresDatabase database,
        LogServerInfo server,
        CancellationToken cancel
    )
    {
        NpgsqlConnectionStringBuilder settings;
        await using (SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel))
            settings = database.Sessions.SettingsFor((NpgsqlConnection)session.Connection);
        settings.Options += " -c datestyle=ISO -c intervalstyle=postgres -c extra_float_digits=3 -c bytea_output=hex";

        var configured = TimeSpan.FromMilliseconds(server.SenderTimeoutMs);
        if (ChooseSenderTimeout(database.Context.Settings.Timeout, configured) is { } timeout)
            settings.Options += FormattableString.Invariant($" -c wal_sender_timeout={timeout.TotalMilliseconds:0}");

        // A value that the server cannot convert to UTF-8 would block the slot for good, so no conversion is requested.
        if (server.Encoding != "UTF8")
            (settings.ClientEncoding, settings.Encoding) = ("SQL_ASCII", LogTextDecoder.RawBytes.WebName);
        connection.ConnectionString = settings.ToString();
        await connection.Open(cancel);
    }

    /// <summary>Call it before creating a slot, which would otherwise keep the log for a reader that cannot connect.</summary>
    public static async Task RequireAsync(PostgresDatabase database, LogServerInfo server, CancellationToken cancel)
    {
        if (await TryAsync(database, server, cancel) is { } failure)
            throw new SyncException(Fault.Fatal, MessageCode.LogUnavailable, failure);
    }

    /// <returns>Why no replication connection can be opened, with the fix; null if one can.</returns>
    /// <exception cref="SyncException">The server is out of reach.</exception>
    public static async Task<string?> TryAsync(
        PostgresDatabase database,
        LogServerInfo server,
        CancellationToken cancel
    )
    {
        try
        {
            await using var connection = new LogicalReplicationConnection();
            await OpenAsync(connection, database, server, cancel);
            await connection.IdentifySystem(cancel);
            return null;
        }
        catch (PostgresException error) when (error.SqlState is not ['5', '7', ..])
        {
            return $"{database.Name}: no replication connection can be opened: {error.MessageText.TrimEnd('.')}. "
                + "Connect directly, not through a pooler, and see that pg_hba.conf and max_wal_senders allow one.";
        }
        catch (Exception error) when (database.Translate(error) is { } known)
        {
            throw known;
        }
    }

    /// <summary>
    /// Chooses a wal_sender_timeout under which a busy server is not taken for a dead one. While it decodes other
    /// tables' changes, a server sends only keepalives: at half that interval, or never if the timeout is off.
    /// </summary>
    /// <returns>Null if the server's own value will do.</returns>
    private static TimeSpan? ChooseSenderTimeout(TimeSpan engineTimeout, TimeSpan configured)
    {
        if (engineTimeout < DefaultTimeout)
            return engineTimeout > ShortestTimeout ? engineTimeout : ShortestTimeout;
        return configured == TimeSpan.Zero || configured > DefaultTimeout ? DefaultTimeout : null;
    }
}

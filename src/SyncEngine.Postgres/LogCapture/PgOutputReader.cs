using System.Globalization;
using System.Text;
using Npgsql;
using Npgsql.Replication;
using Npgsql.Replication.PgOutput;
using Npgsql.Replication.PgOutput.Messages;
using NpgsqlTypes;
using SyncEngine.Faults;
using SyncEngine.Postgres.Values;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// Reads a replication slot through pgoutput. A transaction is known by its id, and a position is an LSN.
/// </summary>
internal sealed class PgOutputReader(PostgresDatabase database, string slot, PublicationPlan plan)
    : BufferedLogReader<uint, ulong>(database, () =>
        new(plan.PipelineCount, database.Context.Settings.Limits.KeysInMemory, PostgresText.Parse)
    )
{
    private const string MarkerPrefix = "syncengine";

    private readonly LogicalReplicationConnection _connection = new();

    /// <summary>
    /// The content of the marker message that a drain waits for; null once the marker's commit has been read.
    /// </summary>
    private byte[]? _awaitedToken;

    /// <summary>The server's keepalives report this position.</summary>
    protected override ulong ServerPosition => (ulong)_connection.LastReceivedLsn;

    protected override bool HasReachedEnd => Volatile.Read(ref _awaitedToken) is null;

    private PostgresDatabase Database { get; } = database;

    public override async ValueTask DisposeAsync()
    {
        await WaitForAcknowledgementAsync();
        await base.DisposeAsync();
        await _connection.DisposeAsync();
    }

    /// <summary>
    /// Commits a marker message to the log. Reading up to it also moves the slot on while the tables are idle.
    /// </summary>
    protected override Task MarkEndAsync(CancellationToken cancel)
    {
        // The marker is known by its content, because the position that Aurora returns for it can be wrong.
        const string Marker =
            "select pg_logical_emit_message(true, $1, $2)::text, set_config('synchronous_commit', 'local', true)";
        string token = $"{Guid.NewGuid():N}";
        Volatile.Write(ref _awaitedToken, Encoding.ASCII.GetBytes(token));
        return Database.QueryOneAsync<(string, string)>(Statement.Of(Marker, MarkerPrefix, token), cancel);
    }

    /// <summary>The LSN in decimal, which <see cref="PostgresChangeLog"/> parses.</summary>
    protected override string Format(ulong position) => position.ToString(CultureInfo.InvariantCulture);

    protected override async Task SendAcknowledgementAsync(CancellationToken cancel)
    {
        try
        {
            _connection.SetReplicationStatus(new NpgsqlLogSequenceNumber(Acknowledged));
            await _connection.SendStatusUpdate(cancel);
        }
        catch (Exception error) when (error is InvalidOperationException or NpgsqlException)
        {
            throw new SyncException(Fault.Transient, $"{Database.Name}: the replication connection was lost.", error);
        }
    }

    protected override async Task RemoveVisibleAsync(List<uint> transactions, CancellationToken cancel)
    {
        // The snapshot reads xmin:xmax:running. The log has only the low 32 bits of each id, so the comparison wraps
        // around.
        string snapshot = await Database.QueryOneAsync<string>(
            Statement.Of("select pg_current_snapshot()::text"),
            cancel
        );
        string[] parts = snapshot.Split([':', ','], StringSplitOptions.RemoveEmptyEntries);
        uint[] ids = Array.ConvertAll(parts, id => (uint)ulong.Parse(id, CultureInfo.InvariantCulture));
        transactions.RemoveAll(id => (int)(id - ids[1]) < 0 && !ids.AsSpan(2).Contains(id));
    }

    protected override async Task ReadLogAsync()
    {
        try
        {
            await ReplicationConnector.OpenAsync(_connection, Database, plan.Server, Stopping);
            var options = new PgOutputReplicationOptions(plan.Publication, PgOutputProtocolVersion.V1, messages: true);
            await using IAsyncEnumerator<PgOutputReplicationMessage> messages = _connection
                .StartReplication(new PgOutputReplicationSlot(slot), options, Stopping)
                .GetAsyncEnumerator(Stopping);
            await ReadMessagesAsync(messages);
        }
        catch (PostgresException error) when (error.SqlState is "42704" or "55000")
        {
            // The slot has vanished. It is created again when the run starts over.
            throw new SyncException(
                Fault.Transient,
                $"{Database.Name}: {error.MessageText}. If this error persists, run `syncengine slot drop`. The next run creates a new slot.",
                error
            );
        }
    }

    private async Task ReadMessagesAsync(IAsyncEnumerator<PgOutputReplicationMessage> messages)
    {
        var decoder = new PgOutputDecoder(Database, plan, Stopping);
        (uint transaction, bool hasChanges, byte[]? foundToken) = (0, false, null);
        while (await MoveNextAsync(messages))
        {
            if (messages.Current is BeginMessage begin)
            {
                await BeginAsync();
                (transaction, hasChanges, foundToken) = (begin.TransactionXid, false, null);
            }
            else if (messages.Current is CommitMessage commit)
            {
                Commit(transaction, (ulong)commit.TransactionEndLsn, hasChanges);
                if (
                    foundToken is not null
                    && Interlocked.CompareExchange(ref _awaitedToken, null, foundToken) == foundToken
                )
                    WakeConsumer();
            }
            else if (messages.Current is LogicalDecodingMessage marker)
            {
                foundToken ??= await MatchTokenAsync(marker);
            }
            else
            {
                hasChanges = true;
                await decoder.DecodeAsync(messages.Current, Changes);
            }
        }
    }

    /// <summary>
    /// Every domain of the database receives the markers of all the others, so the content has to be compared.
    /// </summary>
    /// <returns>The awaited token if the message carries it; otherwise null.</returns>
    private async ValueTask<byte[]?> MatchTokenAsync(LogicalDecodingMessage message)
    {
        byte[]? awaited = Volatile.Read(ref _awaitedToken);
        if (awaited is null || message.Prefix != MarkerPrefix || message.Data.Length != awaited.Length)
            return null;

        byte[] content = new byte[awaited.Length];
        await message.Data.ReadExactlyAsync(content, Stopping);
        return content.AsSpan().SequenceEqual(awaited) ? awaited : null;
    }

    /// <summary>
    /// Waits up to a second for the slot to reach the acknowledged position. The server does not answer an
    /// acknowledgement, and drops one that it has not yet read when the stream is cancelled.
    /// </summary>
    private async Task WaitForAcknowledgementAsync()
    {
        const string Lagging =
            "select 1 from pg_replication_slots where active_pid = $1 and confirmed_flush_lsn - '0/0' < $2";
        using var timeout = new CancellationTokenSource(TimeSpan.FromSeconds(1), Time);
        try
        {
            while (Acknowledged > 0 && !HasFailed)
            {
                var lagging = Statement.Of(Lagging, _connection.ProcessID, (long)Acknowledged);
                if (await Database.QueryAsync<long>(lagging, timeout.Token) is [])
                    return;
                await Task.Delay(TimeSpan.FromMilliseconds(2), Time, timeout.Token);
            }
        }
        catch (Exception error) when (error is SyncException or OperationCanceledException or InvalidOperationException)
        {
            // If the acknowledgement is lost, the next run only reads those changes again.
        }
    }
}

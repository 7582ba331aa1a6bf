using System.Collections.Concurrent;
using System.Globalization;
using System.Text;
using Npgsql;
using Npgsql.Replication;
using Npgsql.Replication.PgOutput;
using Npgsql.Replication.PgOutput.Messages;
using NpgsqlTypes;
using SyncEngine.Faults;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>Reads a replication slot through pgoutput.</summary>
internal sealed class PgOutputReader(SlotTransport slot, LogBuffer buffer, IReadOnlyList<LogSubscriber> subscribers)
    : LogReader(slot.Source, buffer, subscribers)
{
    private const string MarkerPrefix = "syncengine";
    private const int TokenLength = 32;

    private readonly LogicalReplicationConnection _connection = new();

    /// <summary>The marker messages that callers wait for, by their content.</summary>
    private readonly ConcurrentDictionary<string, TaskCompletionSource> _awaited = new();

    /// <summary>The server's keepalives report this position.</summary>
    protected override ulong ServerPosition => (ulong)_connection.LastReceivedLsn;

    private PostgresDatabase Database => slot.Source;

    public override async ValueTask DisposeAsync()
    {
        await WaitForAcknowledgementAsync();
        await base.DisposeAsync();
        await _connection.DisposeAsync();
    }

    /// <summary>
    /// Commits a marker message to the log. Reading up to it also moves the slot on while the tables are idle.
    /// </summary>
    protected override async Task<Task> MarkEndAsync(CancellationToken cancel)
    {
        // The marker is known by its content, because the position that Aurora returns for it can be wrong.
        const string Marker =
            "select pg_logical_emit_message(true, $1, $2)::text, set_config('synchronous_commit', 'local', true)";
        string token = $"{Guid.NewGuid():N}";
        TaskCompletionSource reached = _awaited[token] = new(TaskCreationOptions.RunContinuationsAsynchronously);
        await Database.QueryOneAsync<(string, string)>(Statement.Of(Marker, MarkerPrefix, token), cancel);
        return reached.Task;
    }

    /// <summary>The LSN in decimal, in which form it is compared with the position of the slot.</summary>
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

    protected override async Task ReadLogAsync()
    {
        try
        {
            await ReplicationConnector.OpenAsync(_connection, Database, slot.Server, Stopping);
            var options = new PgOutputReplicationOptions(slot.Publication, PgOutputProtocolVersion.V1, messages: true);
            await using IAsyncEnumerator<PgOutputReplicationMessage> messages = _connection
                .StartReplication(new PgOutputReplicationSlot(slot.Name), options, Stopping)
                .GetAsyncEnumerator(Stopping);
            await ReadMessagesAsync(messages);
        }
        catch (NullReferenceException error) when (error.Source == "Npgsql")
        {
            // Npgsql's own timer may close a broken connection while a read is under way, as after the process was frozen.
            throw new SyncException(Fault.Transient, $"{Database.Name}: the replication connection was lost.", error);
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
        var decoder = new PgOutputDecoder(Database, slot.Server, Buffer, Subscribers, Stopping);
        (bool hasChanges, TaskCompletionSource? reached) = (false, null);
        while (await MoveNextAsync(messages))
        {
            if (messages.Current is BeginMessage begin)
            {
                await Buffer.BeginAsync(begin.TransactionXid, Stopping);
                (hasChanges, reached) = (false, null);
            }
            else if (messages.Current is CommitMessage commit)
            {
                Buffer.Commit((ulong)commit.TransactionEndLsn, hasChanges);
                reached?.TrySetResult();
            }
            else if (messages.Current is LogicalDecodingMessage marker)
            {
                reached ??= await FindWaiterAsync(marker);
            }
            else
            {
                hasChanges = true;
                await decoder.DecodeAsync(messages.Current);
            }
        }
    }

    /// <summary>Every reader of the database receives the markers of all the others, so the content has to be compared.</summary>
    private async ValueTask<TaskCompletionSource?> FindWaiterAsync(LogicalDecodingMessage message)
    {
        if (_awaited.IsEmpty || message.Prefix != MarkerPrefix || message.Data.Length != TokenLength)
            return null;

        byte[] content = new byte[TokenLength];
        await message.Data.ReadExactlyAsync(content, Stopping);
        _awaited.TryRemove(Encoding.ASCII.GetString(content), out TaskCompletionSource? waiter);
        return waiter;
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

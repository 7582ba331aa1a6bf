using System.Globalization;
using System.Runtime.ExceptionServices;
using System.Text;
using Npgsql;
using Npgsql.Replication;
using Npgsql.Replication.PgOutput;
using Npgsql.Replication.PgOutput.Messages;
using NpgsqlTypes;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>Reads the slot in the background, so that the server's keepalives are answered however long a load takes.</summary>
internal sealed class PgOutputReader : IChangeLogReader
{
    private const string MarkerPrefix = "syncengine";

    /// <summary>A server that answers and gets no further, as when it waits for a standby, is given this many timeouts.</summary>
    private const int TimeoutsAtStandstill = 10;

    /// <summary>So many messages that nobody has taken are a backlog, and no longer a stream whose latency counts.</summary>
    private const int BacklogMessages = 1000;

    private static readonly TimeSpan DrainTick = TimeSpan.FromMilliseconds(50);
    private static readonly TimeSpan BacklogPause = TimeSpan.FromMilliseconds(2);

    private readonly PostgresDatabase _database;
    private readonly LogicalReplicationConnection _connection = new();
    private readonly CancellationTokenSource _stop = new();
    private readonly Task _reading;
    private readonly PublicationPlan _plan;

    /// <summary>Held while a transaction is being decoded, so that only whole ones are taken.</summary>
    private readonly SemaphoreSlim _between = new(1);

    private Arrived _arrived;
    private TaskCompletionSource _news = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private ExceptionDispatchInfo? _failure;

    /// <summary>The content of the marker that <see cref="DrainAsync"/> waits for; null once its commit has been read.</summary>
    private byte[]? _awaitedToken;

    private long _lastMessage;
    private ulong _taken;
    private ulong _confirmed;

    public PgOutputReader(PostgresDatabase database, string slot, PublicationPlan plan)
    {
        (_database, _plan) = (database, plan);
        _arrived = new(new(plan.Pipelines, Limits.KeysInMemory));
        _reading = Task.Run(() => ReadAsync(slot));
    }

    private TimeProvider Time => _database.Context.Time;

    private SizeLimits Limits => _database.Context.Settings.Limits;

    /// <summary>A marker is committed now, and read up to. It also moves the slot on while the tables are idle.</summary>
    public async Task<DomainKeySet> DrainAsync(Func<DomainKeySet, Task>? takeEarly, CancellationToken cancel)
    {
        // The marker is known by its content, because the position that Aurora returns for it can be wrong.
        const string Marker =
            "select pg_logical_emit_message(true, $1, $2)::text, set_config('synchronous_commit', 'local', true)";
        string token = $"{Guid.NewGuid():N}";
        Volatile.Write(ref _awaitedToken, Encoding.ASCII.GetBytes(token));
        await _database.QueryOneAsync<(string, string)>(Statement.Of(Marker, MarkerPrefix, token), cancel);
        Interlocked.Exchange(ref _lastMessage, Time.GetTimestamp());
        NpgsqlLogSequenceNumber decoded = default;
        while (!await WaitAsync(() => Volatile.Read(ref _awaitedToken) is null, DrainTick, cancel))
        {
            if (takeEarly is not null && _arrived.Transactions.Count >= Limits.TransactionsPerBacklogPart)
            {
                using DomainKeySet early = await SwapAsync(cancel);
                await takeEarly(early);
                Interlocked.Exchange(ref _lastMessage, Time.GetTimestamp());
            }

            // Keepalives say how far the server has decoded, and the driver ends a connection that falls silent.
            if (decoded != _connection.LastReceivedLsn)
                Interlocked.Exchange(ref _lastMessage, Time.GetTimestamp());
            decoded = _connection.LastReceivedLsn;
            if (
                Time.GetElapsedTime(Interlocked.Read(ref _lastMessage))
                > _database.Context.Settings.Timeout * TimeoutsAtStandstill
            )
                throw new SyncException(
                    Fault.Fatal,
                    $"{_database.Name}: the server has not moved on in its log for {TimeoutsAtStandstill} times Sync:Timeout."
                );
        }

        return await SwapAsync(cancel);
    }

    public async Task<DomainKeySet> TakeAsync(TimeSpan wait, CancellationToken cancel)
    {
        await WaitAsync(() => _arrived.HasChanges, wait, cancel);
        return await SwapAsync(cancel);
    }

    public async Task AcknowledgeAsync(Func<long, Task> store, CancellationToken cancel)
    {
        if (_taken <= _confirmed)
            return;

        await store((long)_taken);
        _failure?.Throw();
        try
        {
            _connection.SetReplicationStatus(new NpgsqlLogSequenceNumber(_confirmed = _taken));
            await _connection.SendStatusUpdate(cancel);
        }
        catch (Exception error) when (error is InvalidOperationException or NpgsqlException)
        {
            throw new SyncException(Fault.Transient, $"{_database.Name}: the replication connection was lost.", error);
        }
    }

    public async ValueTask DisposeAsync()
    {
        await AwaitConfirmationAsync();
        await _stop.CancelAsync();
        await _reading;
        await _connection.DisposeAsync();
        _arrived.Changes.DropRows();
        _arrived.Changes.Keys.Dispose();
        _stop.Dispose();
        _between.Dispose();
    }

    /// <summary>The server does not answer a confirmation, and would drop one that it has not read when the stream is cancelled.</summary>
    private async Task AwaitConfirmationAsync()
    {
        const string Lagging =
            "select 1 from pg_replication_slots where active_pid = $1 and confirmed_flush_lsn - '0/0' < $2";
        using var patience = new CancellationTokenSource(TimeSpan.FromSeconds(1), Time);
        try
        {
            while (_confirmed > 0 && _failure is null)
            {
                var lagging = Statement.Of(Lagging, _connection.ProcessID, (long)_confirmed);
                if (await _database.QueryAsync<long>(lagging, patience.Token) is [])
                    return;
                await Task.Delay(TimeSpan.FromMilliseconds(2), Time, patience.Token);
            }
        }
        catch (Exception error) when (error is SyncException or OperationCanceledException or InvalidOperationException)
        {
            // An unconfirmed change is only read again.
        }
    }

    private async Task<bool> WaitAsync(Func<bool> condition, TimeSpan wait, CancellationToken cancel)
    {
        long started = Time.GetTimestamp();
        while (true)
        {
            Task news = Volatile.Read(ref _news).Task;
            _failure?.Throw();
            TimeSpan left = wait - Time.GetElapsedTime(started);
            if (condition() || left <= TimeSpan.Zero)
                return condition();

            await news.WaitAsync(left, Time, cancel).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
            cancel.ThrowIfCancellationRequested();
        }
    }

    private async Task<DomainKeySet> SwapAsync(CancellationToken cancel)
    {
        await _between.WaitAsync(cancel);
        Arrived taken = _arrived;
        _arrived = new(new(_plan.Pipelines, Limits.KeysInMemory)) { Position = taken.Position };
        _between.Release();
        try
        {
            _failure?.Throw();
            await AwaitVisibleAsync(taken.Transactions, cancel);
            await taken.Changes.FollowAsync(cancel);
            _taken = taken.Position;
            return taken.Changes.Keys;
        }
        catch
        {
            taken.Changes.Keys.Dispose();
            throw;
        }
        finally
        {
            taken.Changes.DropRows();
        }
    }

    /// <summary>A commit reaches the log before other sessions see it, and for as long as it waits for a standby. Reading its keys then would load the old rows.</summary>
    private async Task AwaitVisibleAsync(List<uint> transactions, CancellationToken cancel)
    {
        for (
            long started = Time.GetTimestamp();
            transactions.Count > 0;
            await Task.Delay(TimeSpan.FromMilliseconds(transactions.Count > 0 ? 5 : 0), Time, cancel)
        )
        {
            if (Time.GetElapsedTime(started) > _database.Context.Settings.Timeout)
                throw new SyncException(
                    Fault.Fatal,
                    $"{_database.Name}: transaction {transactions[0]} is in the log but not yet visible. It may be waiting for a synchronous standby."
                );

            // The snapshot reads xmin:xmax:running. The log has the low half of each id, which compares around the wrap.
            string snapshot = await _database.QueryOneAsync<string>(
                Statement.Of("select pg_current_snapshot()::text"),
                cancel
            );
            string[] parts = snapshot.Split([':', ','], StringSplitOptions.RemoveEmptyEntries);
            uint[] ids = Array.ConvertAll(parts, id => (uint)ulong.Parse(id, CultureInfo.InvariantCulture));
            transactions.RemoveAll(id => (int)(id - ids[1]) < 0 && !ids.AsSpan(2).Contains(id));
        }
    }

    private async Task ReadAsync(string slot)
    {
        var decoder = new PgOutputDecoder(_database, _plan);
        (uint transaction, bool inside, bool changed) = (0, false, false);
        byte[]? foundToken = null;
        try
        {
            await ReplicationConnector.OpenAsync(_connection, _database, _plan.Server, _stop.Token);
            var options = new PgOutputReplicationOptions(_plan.Publication, PgOutputProtocolVersion.V1, messages: true);
            await using IAsyncEnumerator<PgOutputReplicationMessage> messages = _connection
                .StartReplication(new PgOutputReplicationSlot(slot), options, _stop.Token)
                .GetAsyncEnumerator(_stop.Token);
            while (await NextAsync(messages))
            {
                PgOutputReplicationMessage message = messages.Current;
                Interlocked.Exchange(ref _lastMessage, Time.GetTimestamp());
                if (message is BeginMessage begin)
                {
                    await _between.WaitAsync(_stop.Token);
                    (transaction, inside, changed, foundToken) = (begin.TransactionXid, true, false, null);
                }
                else if (message is CommitMessage commit)
                {
                    // Waking whoever waits at every commit would cost more than decoding it.
                    bool isNews = foundToken is not null || (changed && !_arrived.HasChanges);
                    if (changed)
                        _arrived.Transactions.Add(transaction);
                    _arrived.HasChanges |= changed;
                    (_arrived.Position, inside) = ((ulong)commit.TransactionEndLsn, false);
                    _between.Release();
                    if (foundToken is not null)
                        Interlocked.CompareExchange(ref _awaitedToken, null, foundToken);
                    if (isNews)
                        Announce();
                }
                else if (message is LogicalDecodingMessage marker)
                {
                    foundToken ??= await MatchTokenAsync(marker);
                }
                else
                {
                    changed = true;
                    await decoder.DecodeAsync(message, _arrived.Changes, _stop.Token);
                }
            }

            throw new SyncException(Fault.Transient, $"{_database.Name}: the server ended the replication stream.");
        }
        catch (Exception error)
        {
            // A slot that has vanished is made again when the run starts over.
            _failure = ExceptionDispatchInfo.Capture(
                error is PostgresException { SqlState: "42704" or "55000" } gone
                    ? new SyncException(
                        Fault.Transient,
                        $"{_database.Name}: {gone.MessageText}. If that lasts, `syncengine slot drop` starts afresh.",
                        error
                    )
                    : _database.Translate(error) ?? error
            );
            if (inside)
                _between.Release();
            Announce();
        }
    }

    /// <returns>The awaited token if the message carries it. Every domain of the database reads the markers of all.</returns>
    private async ValueTask<byte[]?> MatchTokenAsync(LogicalDecodingMessage message)
    {
        byte[]? awaited = Volatile.Read(ref _awaitedToken);
        if (awaited is null || message.Prefix != MarkerPrefix || message.Data.Length != awaited.Length)
            return null;

        byte[] content = new byte[awaited.Length];
        await message.Data.ReadExactlyAsync(content, _stop.Token);
        return content.AsSpan().SequenceEqual(awaited) ? awaited : null;
    }

    /// <summary>The server sends each message by itself. A reader that keeps up with a backlog would be woken for each, which costs both more than the decoding.</summary>
    private async ValueTask<bool> NextAsync(IAsyncEnumerator<PgOutputReplicationMessage> messages)
    {
        ValueTask<bool> next = messages.MoveNextAsync();
        bool pauses = ++_arrived.Messages > BacklogMessages && !next.IsCompleted;
        bool hasNext = await next;
        if (pauses)
            await Task.Delay(BacklogPause, Time, _stop.Token);
        return hasNext;
    }

    private void Announce() =>
        Interlocked.Exchange(ref _news, new(TaskCreationOptions.RunContinuationsAsynchronously)).SetResult();

    private sealed record Arrived(LoggedChanges Changes)
    {
        public List<uint> Transactions { get; } = [];

        /// <summary>The end of the last whole transaction.</summary>
        public ulong Position { get; set; }

        public bool HasChanges { get; set; }

        public long Messages { get; set; }
    }
}

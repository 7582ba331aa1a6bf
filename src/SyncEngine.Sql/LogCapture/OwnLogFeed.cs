using SyncEngine.Sources;

namespace SyncEngine.Sql.LogCapture;

/// <summary>
/// The feed of a domain that is its log's only subscriber. The server keeps the log until the domain has loaded it, so no
/// row has to be stored.
/// </summary>
internal sealed class OwnLogFeed : ILogFeed
{
    private readonly LogSubscriber _subscriber;
    private readonly LogBuffer _buffer;
    private readonly LogReader _reader;
    private readonly VisibilityWaiter _visibility;

    /// <summary>The end of the last transaction that was taken.</summary>
    private ulong _taken;

    public OwnLogFeed(ILogTransport transport, IReadOnlyList<WatchedTable> tables)
    {
        TimeProvider time = transport.Database.Context.Time;
        _subscriber = new(time) { Tables = tables };
        _buffer = new(transport.Database.Context.Settings.Limits, time);
        _visibility = new(transport);
        _reader = transport.CreateReader(_buffer, [_subscriber]).Start();
    }

    public int WaitingTransactions => _subscriber.Open?.Transactions.Count ?? 0;

    public IdleTurn? IdleTurn => null;

    public Task CatchUpAsync(CancellationToken cancel) => _reader.CatchUpAsync(cancel);

    public Task WaitAsync(TimeSpan wait, CancellationToken cancel) =>
        _subscriber.Signal.WaitAsync(() => _subscriber.Open is not null || _reader.HasFailed, wait, cancel);

    public async Task TakeAsync(LoggedRowSink sink, CancellationToken cancel)
    {
        (LogSegment? segment, ulong position) = await _buffer.TakeAsync(_subscriber, cancel);
        using LoggedRows? rows = segment?.Rows;
        _reader.ThrowIfFailed();
        rows?.CopyTo(sink);
        await _visibility.WaitAsync(segment?.Transactions ?? [], cancel);
        _taken = position;
    }

    public Task AcknowledgeAsync(Func<string, Task> store, CancellationToken cancel) =>
        _reader.AcknowledgeAsync(_taken, store, cancel);

    public async ValueTask DisposeAsync()
    {
        await _reader.DisposeAsync();
        _subscriber.Open?.Rows.Dispose();
    }
}

using System.Diagnostics.CodeAnalysis;
using SyncEngine.Sql.Connections;

namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>Keeps each shared log of one source open for as long as something in this process uses it.</summary>
[SuppressMessage("Design", "CA1001", Justification = "The semaphores have no wait handles.")]
internal sealed class SharedLogPool
{
    private readonly SemaphoreSlim _gate = new(1);
    private readonly SemaphoreSlim _setupGate = new(1);
    private readonly Dictionary<string, SharedLog> _open = [];
    private readonly Dictionary<SharedLog, int> _users = [];

    public bool IsInUse => _users.Count > 0;

    public async Task<ILogFeed> OpenFeedAsync(
        ISharedLogTransport transport,
        string domain,
        Subscription subscription,
        CancellationToken cancel
    )
    {
        SharedLog log = await AcquireAsync(transport, cancel);
        var feed = new SharedLogFeed(log, domain, subscription, () => ReleaseAsync(log));
        await feed.AttachAsync();
        return feed;
    }

    /// <summary>Reads the log to its end and stores every subscriber's rows, unless some process is reading it anyway.</summary>
    public async Task AdvanceAsync(ISharedLogTransport transport, CancellationToken cancel)
    {
        SharedLog log = await AcquireAsync(transport, cancel);
        try
        {
            await log.CatchUpAsync(feed: null, cancel);
        }
        finally
        {
            await ReleaseAsync(log);
        }
    }

    /// <summary>Runs work under a log's setup lock. The domains of this process take turns, so that they need one connection.</summary>
    public async Task<T> SetUpAsync<T>(
        SqlDatabase source,
        string log,
        Func<SharedLogStore, Task<T>> work,
        CancellationToken cancel
    )
    {
        await _setupGate.WaitAsync(cancel);
        try
        {
            await using SharedLogStore store = await SharedLogStore.OpenAsync(source, log, cancel);
            await store.LockSetupAsync(cancel);
            return await work(store);
        }
        finally
        {
            _setupGate.Release();
        }
    }

    private async Task<SharedLog> AcquireAsync(ISharedLogTransport transport, CancellationToken cancel)
    {
        await _gate.WaitAsync(cancel);
        try
        {
            if (!_open.TryGetValue(transport.Name, out SharedLog? log) || log.HasFailed)
                _open[transport.Name] = log = new(
                    new(transport, await SharedLogStore.OpenAsync(transport.Database, transport.Name, cancel))
                );
            _users[log] = _users.GetValueOrDefault(log) + 1;
            return log;
        }
        finally
        {
            _gate.Release();
        }
    }

    private async Task ReleaseAsync(SharedLog log)
    {
        await _gate.WaitAsync();
        try
        {
            if (--_users[log] > 0)
                return;

            _users.Remove(log);
            if (_open.GetValueOrDefault(log.Context.Transport.Name) == log)
                _open.Remove(log.Context.Transport.Name);
            await log.DisposeAsync();
        }
        finally
        {
            _gate.Release();
        }
    }
}

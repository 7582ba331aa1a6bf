using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;

namespace SyncEngine.Runs;

/// <summary>Opens the connection for a run's lock while the domain is still being bound, which saves several round trips.</summary>
internal sealed class EarlyControlStore : IAsyncDisposable
{
    private readonly CancellationTokenSource _stop;
    private Task<IControlStore?>? _opening;

    /// <param name="domain">Null opens nothing.</param>
    public EarlyControlStore(ControlStoreFactory controls, Domain? domain, CancellationToken cancel)
    {
        _stop = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        _opening = domain is null ? null : Task.Run(() => TryOpenAsync(controls, domain), CancellationToken.None);
    }

    /// <returns>Null after the first call, and if the store could not be opened. The caller then opens it, and meets the fault.</returns>
    public async Task<IControlStore?> TakeAsync() =>
        Interlocked.Exchange(ref _opening, null) is { } opening ? await opening : null;

    public async ValueTask DisposeAsync()
    {
        await _stop.CancelAsync();
        if (await TakeAsync() is { } unused)
            await unused.DisposeAsync();
        _stop.Dispose();
    }

    private async Task<IControlStore?> TryOpenAsync(ControlStoreFactory controls, Domain domain)
    {
        try
        {
            return await controls.Require(domain).OpenExistingControlAsync(domain.Name, _stop.Token);
        }
        catch (Exception error) when (error is SyncException or ConfigurationException or OperationCanceledException)
        {
            return null;
        }
    }
}

using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Sources;

namespace SyncEngine.Changes;

/// <summary>Loads changes, and moves the watermark and the log on behind them. Calls must not overlap.</summary>
/// <param name="openLog">Gives the same reader each time; null under polling.</param>
internal sealed class ChangeFollower(
    int pipelines,
    TimeSpan overlap,
    Func<CancellationToken, Task<IChangeLogReader?>> openLog,
    ChangeFinder finder,
    ChangeLoader loader,
    ErrorTable errors,
    KeyQueue requests,
    BindingReconciler reconciler,
    SyncStateStore stateStore,
    IControlStore control
)
{
    /// <summary>Where the last pass or glance got to.</summary>
    private Watermark? _seen;

    /// <summary>Loads everything that has changed since the watermark, and moves it.</summary>
    public async Task LoadChangesAsync(bool retryErrors, CancellationToken cancel)
    {
        _seen = await FollowAsync(stateStore.Watermark, overlap, retryErrors, cancel);
        await stateStore.SaveWatermarkAsync(_seen, cancel);
    }

    /// <summary>Loads what has changed since the last look, with no overlap. The next pass makes up for that.</summary>
    /// <param name="notBefore">Earlier changes are left to that pass too.</param>
    public async Task LoadRecentChangesAsync(Watermark notBefore, CancellationToken cancel)
    {
        if (finder.Polls)
            _seen = await FollowAsync(_seen ?? notBefore, TimeSpan.Zero, retryErrors: false, cancel);
        else
            await LoadChangesAsync(retryErrors: false, cancel);
    }

    /// <summary>Loads the commits that have arrived, or arrive within a wait. The next pass confirms them.</summary>
    public async Task LoadCommitsAsync(TimeSpan wait, CancellationToken cancel)
    {
        if (await openLog(cancel) is not { } log)
            return;

        using DomainKeySet keys = await log.TakeAsync(wait, cancel);
        await loader.LoadAsync(keys, cancel);
    }

    /// <summary>Loads what a scan cannot meet: the keys that were requested, and failed entities that are gone.</summary>
    public async Task LoadPendingAsync(CancellationToken cancel)
    {
        using var keys = new DomainKeySet(pipelines);
        IReadOnlyList<string> requested = await requests.ReadAsync(keys, cancel);
        await errors.AddPendingAsync(keys, cancel);
        await loader.LoadAsync(keys, cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        await requests.RemoveAsync(requested, cancel);
    }

    private async Task<Watermark> FollowAsync(
        Watermark since,
        TimeSpan margin,
        bool retryErrors,
        CancellationToken cancel
    )
    {
        IChangeLogReader? log = await openLog(cancel);
        using var left = new DomainKeySet(pipelines);

        // A part of the log may hold a row of one table and not yet the row of another that it refers to.
        using ChangeSet changes = await finder.CollectAsync(
            since,
            margin,
            log,
            cancel,
            pipelines == 1 ? LoadEarlyAsync : null
        );
        changes.Keys.Add(left);
        if (retryErrors)
            await errors.AddPendingAsync(changes.Keys, cancel);
        await loader.LoadAsync(changes.Keys, cancel);

        // A migration may have hidden a change, or had it read in the wrong shape. It then has to come again.
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        await requests.RemoveAsync(changes.Requests, cancel);
        if (log is not null)
            await StateEntries.AcknowledgeLogAsync(control, log, cancel);
        return changes.Next;

        async Task LoadEarlyAsync(DomainKeySet part)
        {
            await loader.LoadIndependentAsync(part, left, cancel);
            if (left is not { Count: 0, Everything.Count: 0 })
                return;

            await reconciler.EnsureBindingUnchangedAsync(cancel);
            await StateEntries.AcknowledgeLogAsync(control, log!, cancel);
        }
    }
}

using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Sources;

namespace SyncEngine.Changes;

/// <summary>
/// Loads the source's changes, and only then stores the watermark and acknowledges the log. A crash in between repeats
/// changes and loses none. Calls must not overlap.
/// </summary>
/// <param name="stream">Null unless the run is part of a stream.</param>
internal sealed class ChangeFollower(
    BoundDomain bound,
    LogReaderCache logReaders,
    ChangeFinder finder,
    InferredKeyFilter inferredKeys,
    KeyLoader loader,
    ScanChangeLock scanLock,
    ErrorTable errors,
    KeyQueue requests,
    BindingReconciler reconciler,
    SyncStateStore stateStore,
    IControlStore control,
    StreamState? stream,
    TimeProvider time
)
{
    /// <summary>Why a refresh is due after a change such as TRUNCATE, which does not say which keys it affects.</summary>
    public const string KeylessChangeReason = "the source has changed in a way that names no key";

    /// <summary>How far changes have been loaded. It is ahead of the stored watermark after <see cref="LoadRecentChangesAsync"/>.</summary>
    private Watermark? _loadedUntil;

    /// <summary>Whether some changes are found only by <see cref="LoadChangesAsync"/>, because the log does not carry them.</summary>
    public bool Polls => finder.Polls;

    /// <summary>
    /// Whether some keys may be loaded ahead of others, by <see cref="LoadIndependentAsync"/>. With several pipelines, a child
    /// row could then be written before its parent row, which belongs to another pipeline. With embeddings, the deletes
    /// would then wait for the service.
    /// </summary>
    private bool MayLoadAhead => bound.Pipelines is [{ Target.Embeds: false }];

    private bool HasManyErrors => errors.Count > bound.Pipelines[0].Limits.BatchSize;

    /// <summary>Loads everything that has changed since the stored watermark, and stores the new one.</summary>
    public async Task LoadChangesAsync(bool retryErrors, CancellationToken cancel)
    {
        if (retryErrors && HasManyErrors && stream is not null)
            retryErrors = stream.Retries.IsDue(errors.Count);
        _loadedUntil = await FindAndLoadAsync(stateStore.Watermark, bound.Overlap, retryErrors, cancel);
        await stateStore.SaveWatermarkAsync(_loadedUntil, cancel);
        if (bound.Log is not { IsReadyToMove: true } log)
            return;

        await logReaders.DisposeAsync();
        await log.FinishMoveAsync(cancel);
    }

    /// <summary>
    /// A cheaper poll for use during a scan: it skips the overlap, and so may miss a late commit. It does not store the
    /// watermark, so the next <see cref="LoadChangesAsync"/> finds what it has missed.
    /// </summary>
    /// <param name="notBefore">Where the first such poll begins.</param>
    public async Task LoadRecentChangesAsync(Watermark notBefore, CancellationToken cancel)
    {
        if (finder.Polls)
            _loadedUntil = await FindAndLoadAsync(_loadedUntil ?? notBefore, TimeSpan.Zero, retryErrors: false, cancel);
        else
            await LoadChangesAsync(retryErrors: false, cancel);
    }

    /// <summary>Loads the log's commits that have arrived or arrive within a wait. The next <see cref="LoadChangesAsync"/> acknowledges them.</summary>
    public async Task LoadCommitsAsync(TimeSpan wait, CancellationToken cancel)
    {
        if (await OpenLogAsync(cancel) is not { } log)
            return;

        using DomainKeySet keys = await log.TakeAsync(wait, cancel);
        await LoadAsync(keys, cancel);
    }

    /// <summary>Loads the requested keys and the error table's keys. A scan skips those among them that the source no longer has.</summary>
    public async Task LoadPendingAsync(CancellationToken cancel)
    {
        using var keys = new DomainKeySet(bound.Pipelines.Count);
        IReadOnlyList<string> requested = await requests.ReadAsync(keys, cancel);
        await errors.AddPendingAsync(keys, cancel);
        await LoadAsync(keys, cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        await requests.RemoveAsync(requested, cancel);
    }

    private Task<IChangeLogReader?> OpenLogAsync(CancellationToken cancel) =>
        logReaders.OpenAsync(bound, stateStore.State.Binding.Log, cancel);

    private async Task<Watermark> FindAndLoadAsync(
        Watermark since,
        TimeSpan overlap,
        bool retryErrors,
        CancellationToken cancel
    )
    {
        IChangeLogReader? log = await OpenLogAsync(cancel);
        using var deferred = new DomainKeySet(bound.Pipelines.Count);

        using ChangeSet changes = await finder.CollectAsync(
            since,
            overlap,
            log,
            cancel,
            MayLoadAhead ? LoadPartAsync : null
        );
        changes.Keys.Add(deferred);
        await (retryErrors ? LoadWithErrorsAsync(changes.Keys, cancel) : LoadAsync(changes.Keys, cancel));

        // A migration during the load may have hidden a change, or changed the columns that were read. The check then
        // throws before any progress is stored, so the same changes are loaded again under the new binding.
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        await requests.RemoveAsync(changes.Requests, cancel);
        if (log is not null)
            await StateEntries.AcknowledgeLogAsync(control, log, cancel);
        return changes.Next;

        async Task LoadPartAsync(DomainKeySet part)
        {
            await LoadBetweenScanBatchesAsync(() => LoadIndependentAsync(part, deferred, cancel), cancel);
            if (deferred is not { Count: 0, Everything.Count: 0 })
                return;

            await reconciler.EnsureBindingUnchangedAsync(cancel);
            await StateEntries.AcknowledgeLogAsync(control, log!, cancel);
        }
    }

    /// <summary>
    /// A change and a failed entity may depend on each other, so they are loaded together. The changes that depend on nothing
    /// are loaded first if they would otherwise wait for many failed entities.
    /// </summary>
    private async Task LoadWithErrorsAsync(DomainKeySet changed, CancellationToken cancel)
    {
        using var deferred = new DomainKeySet(bound.Pipelines.Count);
        bool loadsChangesFirst = HasManyErrors && MayLoadAhead;
        if (loadsChangesFirst)
            await LoadBetweenScanBatchesAsync(() => LoadIndependentAsync(changed, deferred, cancel), cancel);

        DomainKeySet rest = loadsChangesFirst ? deferred : changed;
        await errors.AddPendingAsync(rest, cancel);
        await LoadAsync(rest, cancel);
    }

    /// <summary>
    /// In a stream, the commits that arrive during a long load are loaded between its turns. Those of their entities that may
    /// depend on the long load wait for its end.
    /// </summary>
    private async Task LoadAsync(DomainKeySet keys, CancellationToken cancel)
    {
        if (stream is null || !MayLoadAhead || keys.Count <= bound.Pipelines[0].Limits.BatchSize)
        {
            await LoadAllAsync(keys, turns: null, cancel);
            return;
        }

        using var deferred = new DomainKeySet(bound.Pipelines.Count);
        await LoadAllAsync(keys, new LoadTurns(LoadArrivedAsync, time), cancel);
        await LoadAllAsync(deferred, turns: null, cancel);

        async Task LoadArrivedAsync()
        {
            using DomainKeySet arrived = await (await OpenLogAsync(cancel))!.TakeAsync(TimeSpan.Zero, cancel);
            await LoadIndependentAsync(arrived, deferred, cancel);
        }
    }

    /// <inheritdoc cref="KeyLoader.LoadIndependentAsync"/>
    private async Task LoadIndependentAsync(DomainKeySet keys, DomainKeySet deferred, CancellationToken cancel)
    {
        await inferredKeys.AddSafeKeysAsync(keys, stateStore.State, cancel);
        deferred.Everything.UnionWith(keys.Everything);
        if (keys.Count > 0)
            bound.Lookups.Invalidate();
        await loader.LoadIndependentAsync(keys, deferred, cancel);
    }

    private async Task LoadAllAsync(DomainKeySet keys, LoadTurns? turns, CancellationToken cancel)
    {
        await inferredKeys.AddSafeKeysAsync(keys, stateStore.State, cancel);
        if (keys.Count > 0 || keys.Everything.Count > 0)
            await LoadBetweenScanBatchesAsync(LoadKeysAsync, cancel);

        async Task LoadKeysAsync()
        {
            // The refresh has to be stored as due before the log is acknowledged, or a crash would lose the change.
            if (keys.Everything.Count > 0)
                await stateStore.UpdateAsync(
                    state => state.WithRefreshDue(KeylessChangeReason, keys.Everything),
                    cancel
                );
            await LoadExceptRefusedAsync(keys, turns, cancel);
        }
    }

    /// <summary>
    /// If a mass delete is refused in one table of a copy, makes a refresh due for that table in place of its changes, and
    /// loads the other tables. The refresh meets the same refusal, and fails the run.
    /// </summary>
    private async Task LoadExceptRefusedAsync(DomainKeySet keys, LoadTurns? turns, CancellationToken cancel)
    {
        try
        {
            await loader.LoadAsync(keys, cancel, countsNetLoss: bound.Log is not null, turns: turns);
        }
        catch (SyncException error) when (error.RefusedPipeline is int refused && keys[refused].Count > 0)
        {
            // A refresh deletes only from a table that the engine owns, so in another table these deletes would be lost.
            DeletePolicy policy = bound.Pipelines[refused].DeletePolicy;
            if (!policy.MayDeleteExtras(stateStore.State) || !await policy.IsRefusedAloneAsync(cancel))
                throw;

            await stateStore.UpdateAsync(
                state => state.WithRefreshDue("a delete of most rows was refused", [refused]),
                cancel
            );
            keys[refused].Clear();
            await LoadExceptRefusedAsync(keys, turns, cancel);
        }
    }

    private Task LoadBetweenScanBatchesAsync(Func<Task> load, CancellationToken cancel)
    {
        return scanLock.LoadChangesAsync(LoadWithFreshLookups, cancel);

        Task LoadWithFreshLookups()
        {
            // A changed row may refer to a lookup row that was inserted after the lookups were read.
            bound.Lookups.Invalidate();
            return load();
        }
    }
}

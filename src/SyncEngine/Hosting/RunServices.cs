using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Loading;
using SyncEngine.Runs;
using SyncEngine.Scans;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Hosting;

/// <summary>
/// What belongs to one attempt at a run. After an outage or a migration, the same run makes another attempt.
/// </summary>
/// <param name="Run">The run's id in <c>data_sync_control</c>; -1 for a command that only reads.</param>
internal sealed record RunAttempt(BoundDomain Bound, IControlStore Control, long Run, RunCounters Counters)
{
    public bool AllowsMassDelete { get; init; }

    public bool IsShard { get; init; }

    /// <inheritdoc cref="RunSupervisor.HasNoErrors"/>
    public bool HasNoErrors { get; init; }

    /// <summary>Null unless the run is part of a stream.</summary>
    public StreamState? Stream { get; init; }

    /// <summary>Returns the signals as of the last poll.</summary>
    public Func<DomainSignals> Signals { get; init; } = () => DomainSignals.None;
}

/// <summary>
/// Creates and connects the objects that carry out one attempt at a run. Each is created when it is first needed.
/// </summary>
internal sealed class RunServices(CommandContext context, RunAttempt attempt) : IAsyncDisposable
{
    private readonly LogReaderCache _ownLogReaders = new();
    private readonly List<KeyLoader> _loaders = [];
    private readonly SyncStateStore _stateStore = new(attempt.Control);
    private readonly CanaryTracker _canaries = new(attempt.Bound.Pipelines, attempt.Bound.Rules, attempt.Control);
    private RunCounts _storedCounts = new();

    public IncrementalRun Sync =>
        field ??= new(Bound, Lifecycle, Follower, PendingScans, _stateStore, context.Progress, Warnings);

    public StreamRun Stream =>
        new(
            Bound,
            LogReaders,
            Lifecycle,
            Sync,
            Follower,
            PendingScans,
            ConcurrentFollower,
            _stateStore,
            Control,
            attempt.Signals,
            StoreCountsAsync,
            () => attempt.Counters.Counts != new RunCounts() || Errors.Count > 0,
            Time
        );

    public SelectedKeysRun SelectedKeys => new(Pipelines, Lifecycle, Loader, Reconciler, Errors, Requests, Proofs);

    public RepairRun Repair => new(Pipelines, Lifecycle, Loader, Reconciler, _stateStore, Refresh, Proofs, Warnings);

    public DryRun DryRun => new(Bound, Reconciler, Finder, InferredKeys, Errors, Control, Warnings);

    public BindingReconciler Reconciler =>
        field ??= new(Bound, _stateStore, _canaries, Control, context.Policy, Warnings, Time);

    private ProofStore Proofs => field ??= new(Pipelines, Control, Warnings);

    private BoundDomain Bound => attempt.Bound;

    private IControlStore Control => attempt.Control;

    private IReadOnlyList<EntityPipeline> Pipelines => Bound.Pipelines;

    private WarningList Warnings => context.Warnings;

    private TimeProvider Time => context.Time;

    private LogReaderCache LogReaders => attempt.Stream?.LogReaders ?? _ownLogReaders;

    private DomainLocks Locks => field ??= new(Control, context.Settings.Timeout, Time);

    private ScanChangeLock ScanLock =>
        field ??= attempt.IsShard ? new ShardedScanChangeLock(Locks, Control) : new ScanChangeLock();

    private KeyQueue Requests => field ??= new(QueueNames.Requested, Pipelines, Control);

    private ErrorTable Errors => field ??= new(Pipelines, Control, attempt.Run, attempt.HasNoErrors, Warnings);

    private KeyLoader Loader => field ??= LoaderFor(Pipelines, Errors, attempt.Counters, [_canaries]);

    private InferredKeyFilter InferredKeys => new(Pipelines, Warnings);

    private StampReader Stamps => field ??= new(Bound.Source, Pipelines, context.Policy, Time);

    private ChangeFinder Finder =>
        field ??= new(Pipelines.Count, Bound.Definition.TimeZone, Stamps, Requests, Warnings);

    private ChangeFollower Follower =>
        field ??= new(
            Bound,
            LogReaders,
            Finder,
            InferredKeys,
            Loader,
            ScanLock,
            Errors,
            Requests,
            Reconciler,
            _stateStore,
            Control,
            attempt.Stream,
            Time
        );

    private KeyScanner Scanner => field ??= new(Pipelines.Count, ScanLock, Bound.Lookups, context.Progress, Time);

    private RunLifecycle Lifecycle =>
        field ??= new(Bound, Reconciler, _stateStore, Checkpoints, Errors, Control, Warnings, context.Progress, Time);

    private CheckpointStore Checkpoints =>
        field ??= new(Bound.Domain.Fingerprint, Pipelines, _stateStore, Stamps, Control, Time);

    private ConcurrentChangeFollower ConcurrentFollower =>
        field ??= new(Bound.BoundAt, Follower, ScanLock, _stateStore, StoreCountsAsync, Time);

    private ScanRunner Scans =>
        field ??= new(Pipelines, Scanner, Loader, ConcurrentFollower, ScanLock, _stateStore, Warnings);

    private FullLoadRunner FullLoad =>
        field ??= new(Bound, Checkpoints, Scans, Follower, _stateStore, Proofs, Control, Warnings);

    private BackfillRun Backfill =>
        field ??= new(Bound, Lifecycle, FullLoad, Checkpoints, Scans, Stamps, Reconciler, Control);

    private RefreshRunner Refresh => field ??= new(Pipelines, Scans, Reconciler, _stateStore, Proofs);

    private AuditRunner Audit => field ??= new(Pipelines, Checkpoints, Refresh, _stateStore, Control, Time);

    private PendingScans PendingScans =>
        field ??= new(
            Bound,
            _stateStore,
            Checkpoints,
            FullLoad,
            Backfill,
            Refresh,
            Audit,
            Proofs,
            Errors,
            Control,
            context.Progress,
            Time
        );

    private RebuildRun Rebuild =>
        new(
            Bound,
            Lifecycle,
            Reconciler,
            Scans,
            Stamps,
            Finder,
            LoadInto,
            LoaderFor(Pipelines, Errors, attempt.Counters.Unreported(), [_canaries]),
            Errors,
            Requests,
            Proofs,
            Locks,
            Control,
            context.Progress,
            Warnings,
            Time
        );

    public async Task BackfillAsync(BackfillPlan plan, CancellationToken cancel)
    {
        if (plan.IsRebuild)
        {
            await Rebuild.RunAsync(plan, cancel);
        }
        else if (ScanLock is ShardedScanChangeLock sharded)
        {
            await Backfill.RunShardAsync(plan, sharded, _canaries, Locks, cancel);
        }
        else
        {
            await Backfill.RunAsync(plan, cancel);
            await Proofs.ReviewAsync(Errors.HasFailed, cancel);
            await Lifecycle.CopyIndexesAsync(cancel);
        }

        Bound.Discovery?.ThrowIfAnyStopped();
    }

    public async ValueTask DisposeAsync()
    {
        await _ownLogReaders.DisposeAsync();
        _stateStore.Dispose();
        _canaries.Dispose();
        _loaders.ForEach(loader => loader.Dispose());
        ScanLock.Dispose();
    }

    private async Task StoreCountsAsync(CancellationToken cancel)
    {
        RunCounts counts = attempt.Counters.Counts;
        if (counts != _storedCounts)
            await Control.UpdateRunAsync(attempt.Run, counts, cancel);
        _storedCounts = counts;
    }

    private NewIndexLoader LoadInto(IReplacementTarget replacement)
    {
        EntityPipeline fresh = Pipelines[0].Into(replacement);
        var journal = new KeyQueue(QueueNames.Rebuild, Pipelines, Control);
        var failureRecorder = new RebuildFailureRecorder(Errors, journal);
        return new(
            fresh,
            counters => LoaderFor([fresh], failureRecorder, counters, []),
            attempt.Counters,
            failureRecorder,
            journal,
            Bound.Lookups,
            attempt.AllowsMassDelete
        );
    }

    private KeyLoader LoaderFor(
        IReadOnlyList<EntityPipeline> pipelines,
        IFailureRecorder failureRecorder,
        RunCounters counters,
        IReadOnlyList<IWriteObserver> observers
    )
    {
        var writer = new BatchWriter(failureRecorder, counters, Warnings, Control.EnsureLocksHeldAsync);
        _loaders.Add(new(pipelines, writer, observers, Requests, attempt.AllowsMassDelete, context.Settings));
        return _loaders[^1];
    }
}

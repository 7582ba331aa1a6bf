using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Control;
using SyncEngine.Loading;
using SyncEngine.Runs;
using SyncEngine.Scans;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Hosting;

/// <summary>One attempt at a run.</summary>
/// <param name="Run">Its row's id; -1 for work that only reads.</param>
internal sealed record Attempt(BoundDomain Bound, IControl Control, long Run, Tally Tally)
{
    public bool AllowsMassDelete { get; init; }

    public bool IsShard { get; init; }

    /// <summary>A stream's reader of the log, which outlives the attempt.</summary>
    public LogTap? Tap { get; init; }
}

/// <summary>Puts together the classes that carry out one attempt. Each is made when it is first needed, and only once.</summary>
internal sealed class RunParts(Wiring wiring, Attempt attempt) : IAsyncDisposable
{
    private readonly LogTap _ownTap = new();
    private readonly List<Loader> _loaders = [];
    private readonly SyncStateStore _stateStore = new(attempt.Control);
    private readonly CanaryTracker _canaries = new(attempt.Bound.Pipelines, attempt.Bound.Rules, attempt.Control);

    public Sync Sync => field ??= new(Bound, Preparation, Follower, Agenda, _stateStore, wiring.Progress, Warnings);

    public StreamRun Stream =>
        new(Bound, Tap, Preparation, Sync, Follower, Agenda, Escort, _stateStore, Control, StoreCountsAsync, Time);

    public KeyLoad KeyLoad => new(Pipelines, Preparation, Loader, Reconciler, Errors, Requests);

    public Repair Repair => new(Pipelines, Preparation, Loader, Reconciler, _stateStore, Mender, Proofs, Warnings);

    public DryRun DryRun => new(Bound, Reconciler, Finder, Hints, Errors, Control, Warnings);

    public BindingReconciler Reconciler =>
        field ??= new(Bound, _stateStore, _canaries, Control, wiring.Policy, Warnings, Time);

    private Proofs Proofs => field ??= new(Pipelines, Control, Warnings);

    private BoundDomain Bound => attempt.Bound;

    private IControl Control => attempt.Control;

    private IReadOnlyList<EntityPipeline> Pipelines => Bound.Pipelines;

    private Warnings Warnings => wiring.Warnings;

    private TimeProvider Time => wiring.Time;

    private LogTap Tap => attempt.Tap ?? _ownTap;

    private DomainLocks Locks => field ??= new(Control, wiring.Settings.Timeout, Time);

    private Turns Turns => field ??= attempt.IsShard ? new ShardTurns(Locks, Control) : new Turns();

    private KeyQueue Requests => field ??= new(Queues.Requested, Pipelines, Control);

    private ErrorLedger Errors => field ??= new(Pipelines, Control, attempt.Run, Warnings);

    private Loader Loader => field ??= LoaderFor(Pipelines, Errors, attempt.Tally, [_canaries]);

    private Hints Hints => new(Pipelines, Warnings);

    private Stamps Stamps => field ??= new(Bound.Source, Pipelines, wiring.Policy, Time);

    private ChangeFinder Finder =>
        field ??= new(Pipelines.Count, Bound.Definition.TimeZone, Stamps, Requests, Warnings);

    private ChangeFollower Follower =>
        field ??= new(
            Pipelines.Count,
            Bound.Overlap,
            cancel => Tap.OpenAsync(Bound, _stateStore.State.Binding.Log, cancel),
            Finder,
            new ChangeLoader(Loader, Hints, Bound.Lookups, Turns, _stateStore),
            Errors,
            Requests,
            Reconciler,
            _stateStore,
            Control
        );

    private Scan Scan => field ??= new(Pipelines.Count, Turns, Bound.Lookups, wiring.Progress, Time);

    private Preparation Preparation => field ??= new(Bound, Reconciler, _stateStore, Errors, Control, Warnings, Time);

    private Bookmarks Bookmarks =>
        field ??= new(Bound.Domain.Fingerprint, Pipelines, _stateStore, Stamps, Control, Time);

    private Escort Escort => field ??= new(Bound.BoundAt, Follower, Turns, _stateStore, StoreCountsAsync, Time);

    private Sweeper Sweeper => field ??= new(Pipelines.Count, wiring.Settings.Limits, Turns, _stateStore, Warnings);

    private FullLoad FullLoad =>
        field ??= new(
            Bound,
            Bookmarks,
            Scan,
            Escort,
            Sweeper,
            Loader,
            Follower,
            _stateStore,
            Proofs,
            Control,
            Warnings
        );

    private Backfill Backfill =>
        field ??= new(Bound, Preparation, FullLoad, Bookmarks, Scan, Escort, Stamps, Loader, Reconciler, Control);

    private Mender Mender =>
        field ??= new(Pipelines, Scan, Escort, Sweeper, Loader, Reconciler, _stateStore, Proofs, Warnings);

    private Audit Audit => field ??= new(Pipelines, Bookmarks, Mender, _stateStore, Control, Time);

    private Agenda Agenda =>
        field ??= new(
            Bound,
            _stateStore,
            Bookmarks,
            FullLoad,
            Backfill,
            Mender,
            Audit,
            Proofs,
            Errors,
            Control,
            wiring.Progress
        );

    private Rebuild Rebuild =>
        new(
            Bound,
            Preparation,
            Reconciler,
            Scan,
            Stamps,
            Finder,
            LoadInto,
            LoaderFor(Pipelines, Errors, attempt.Tally.Aside(), [_canaries]),
            Errors,
            Requests,
            Proofs,
            Locks,
            Control,
            wiring.Progress,
            Warnings,
            Time
        );

    public async Task BackfillAsync(BackfillPlan plan, CancellationToken cancel)
    {
        if (plan.IsRebuild)
        {
            await Rebuild.RunAsync(plan, cancel);
        }
        else if (Turns is ShardTurns turns)
        {
            await Backfill.RunShardAsync(plan, turns, _canaries, Locks, cancel);
        }
        else
        {
            await Backfill.RunAsync(plan, cancel);
            await Proofs.ReviewAsync(Errors.HasFailed, cancel);
        }
    }

    public async ValueTask DisposeAsync()
    {
        await _ownTap.DisposeAsync();
        _stateStore.Dispose();
        _canaries.Dispose();
        _loaders.ForEach(loader => loader.Dispose());
        Turns.Dispose();
    }

    private Task StoreCountsAsync(CancellationToken cancel) =>
        Control.UpdateRunAsync(attempt.Run, attempt.Tally.Counts, cancel);

    private ReplacementLoad LoadInto(IReplacement replacement)
    {
        EntityPipeline fresh = Pipelines[0].Into(replacement);
        var journal = new KeyQueue(Queues.Rebuild, Pipelines, Control);
        var ledger = new RebuildLedger(Errors, journal);
        return new(
            fresh,
            tally => LoaderFor([fresh], ledger, tally, []),
            attempt.Tally,
            ledger,
            journal,
            Bound.Lookups,
            attempt.AllowsMassDelete
        );
    }

    private Loader LoaderFor(
        IReadOnlyList<EntityPipeline> pipelines,
        ILedger ledger,
        Tally tally,
        IReadOnlyList<IWriteObserver> observers
    )
    {
        var batches = new BatchLoader(ledger, tally, Warnings, Control.EnsureLocksHeldAsync);
        _loaders.Add(new(pipelines, batches, observers, Requests, attempt.AllowsMassDelete, wiring.Settings));
        return _loaders[^1];
    }
}

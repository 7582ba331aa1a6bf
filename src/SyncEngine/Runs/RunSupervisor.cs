using System.Diagnostics;
using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Discovery;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>Describes a run that is to be started.</summary>
/// <param name="Kind">Shown in <c>data_sync_control</c>.</param>
/// <param name="LockWait">How long to wait if another process holds the lock.</param>
internal sealed record RunRequest(WorkKind Kind, string LockName, TimeSpan LockWait)
{
    /// <summary>The kind of work under which a failure of this run is stored.</summary>
    public WorkKind FailureKind { get; init; } = Kind.FailureKind;
}

/// <summary>
/// Takes the lock for a run, keeps its row in <c>data_sync_control</c>, and restarts its work after an outage. The work
/// resumes from its checkpoint.
/// </summary>
internal sealed class RunSupervisor(
    Domain domain,
    RunRequest request,
    ControlStoreFactory controls,
    EarlyControlStore early,
    SyncSettings settings,
    FaultPolicy policy,
    TimeProvider time
)
{
    /// <summary>
    /// An attempt that makes progress restarts the time limit for retries. This caps how often, or a fault that always
    /// returns would keep the run going for ever.
    /// </summary>
    private const int MaxRenewals = 50;

    private readonly List<WorkFailure> _earlierFailures = [];
    private readonly DateTime _began = time.UtcNow();
    private long? _run;
    private bool _hasSentBegin;

    public RunCounters Counters { get; } = new(domain.Name);

    public long OpenErrors { get; private set; }

    /// <summary>Whether the error table was empty when the present attempt began, and no other process can add to it.</summary>
    public bool HasNoErrors { get; private set; }

    public bool HasBegun => _run is not null;

    /// <summary>
    /// Whether an ordinary run does not resume this work, so that the same command has to be repeated. That is true of
    /// a shard and a rebuild.
    /// </summary>
    public bool NeedsRepeating => request.LockName != DomainLocks.Domain;

    /// <param name="work">Gets the connection that holds the lock, and the run's id. It must be safe to repeat.</param>
    public async Task ExecuteAsync(ControlAccess access, Func<IControlStore, long, Task> work, CancellationToken cancel)
    {
        using Activity? activity = Instruments.Activities.StartActivity(request.Kind)?.SetTag("domain", domain.Name);
        var backoff = new FaultPolicy.Backoff(policy);
        int renewals = 0;
        while (true)
        {
            RunCounts before = Counters.Counts;
            long started = time.GetTimestamp();
            try
            {
                await AttemptAsync(access, work, cancel);
                return;
            }
            catch (SyncException error) when (error.Fault is Fault.Transient or Fault.LockLost)
            {
                bool progressed =
                    Counters.Counts != before || time.GetElapsedTime(started) > settings.Timeout + settings.RetryFor;
                if (progressed && renewals++ < MaxRenewals)
                    backoff.Reset();
                await backoff.PauseAsync(error, cancel);
            }
        }
    }

    /// <summary>
    /// Records the run as failed. If this is not reached, the next run finds the row still running and fails it then.
    /// </summary>
    /// <param name="wasStopped">
    /// Whether a signal stopped the run. That is stored as a failure only if the next ordinary run does not resume the
    /// work.
    /// </param>
    public async Task RecordFailureAsync(
        IControlStore control,
        string message,
        bool wasStopped,
        CancellationToken cancel
    )
    {
        long run = _run ?? await BeginAsync(control, await control.ReadRunStartAsync(cancel), cancel);
        if (message is not (OperatorCommands.Paused or OperatorCommands.Cancelled) && (!wasStopped || NeedsRepeating))
        {
            StateEntries entries = await StateEntries.ReadAsync(control, cancel);
            var failure = new WorkFailure(request.FailureKind, time.UtcNow(), ValueText.Abbreviate(message, 1000))
            {
                IsResumedByRun = IsResumedByRun(entries),
            };
            await StateEntries.SaveAsync(control, failure.EntryName, failure, cancel);
        }

        await EndAsync(control, run, RunStatus.Failed, message, cancel);
    }

    private bool IsResumedByRun(StateEntries entries)
    {
        WorkKind kind = request.FailureKind;
        if (kind == WorkKind.Backfill)
            return entries.Text(StateEntries.FullLoadName) is not null || AwaitsFirstLoad();
        if (kind == WorkKind.PartialBackfill)
            return entries.Text(StateEntries.RangeName) is not null;
        return kind.LoadsOnlyKeys || (NeedsRepeating && AwaitsFirstLoad());

        bool AwaitsFirstLoad() => SyncState.Of(entries)?.IsNew != false;
    }

    private async Task AttemptAsync(
        ControlAccess access,
        Func<IControlStore, long, Task> work,
        CancellationToken cancel
    )
    {
        HasNoErrors = false;
        await using IControlStore control = await early.TakeAsync() ?? await controls.OpenAsync(domain, access, cancel);
        await LockAsync(control, cancel);
        if (_run is not long run)
        {
            RunStart start = await control.ReadRunStartAsync(cancel);
            await ApplyOperatorCommandsAsync(control, start.Entries, cancel);

            // If the reply was lost, an earlier attempt may have stored this run's row without learning its id.
            RunRecord? own = start.Running.FirstOrDefault(other =>
                _hasSentBegin && other.Lock == request.LockName && other.Kind == request.Kind && other.Start >= _began
            );
            await FailDeadRunsAsync(
                control,
                start with
                {
                    Running = [.. start.Running.Where(other => other != own)],
                },
                cancel
            );
            _run = run = own?.Id ?? await BeginAsync(control, start, cancel);
            HasNoErrors = request.LockName == DomainLocks.Domain && !start.HasErrors;
        }
        else if (!await control.UpdateRunAsync(run, Counters.Counts, cancel))
        {
            throw new SyncException(
                Fault.Fatal,
                MessageCode.LockLost,
                "This run lost its lock, and another process took the domain over."
            );
        }

        try
        {
            await work(control, run);
        }
        catch (Exception error)
            when (error is SyncException or OperationCanceledException && cancel.IsCancellationRequested)
        {
            await TryDropOwnLoadAsync(control);
            throw;
        }

        await StateEntries.ForgetAsync(
            control,
            _earlierFailures.Where(failure => failure.IsClearedBy(request.FailureKind)),
            cancel
        );
        await EndAsync(control, run, RunStatus.Completed, null, cancel);
    }

    private async Task ApplyOperatorCommandsAsync(IControlStore control, StateEntries entries, CancellationToken cancel)
    {
        if (entries.Commands.PausedAt is not null)
            throw new SyncException(Fault.Paused, OperatorCommands.PausedText);

        _earlierFailures.AddRange(entries.Failures);
        await DropLoadsAsync(control, entries, entries.Commands.Cancels, cancel);
    }

    /// <summary>
    /// Removes the checkpoint of a load that this run began after an operator cancelled it. That can happen because a
    /// run takes up to a second to notice a cancel.
    /// </summary>
    private async Task TryDropOwnLoadAsync(IControlStore control)
    {
        using var timeout = new CancellationTokenSource(TimeSpan.FromSeconds(1), time);
        try
        {
            StateEntries entries = await StateEntries.ReadAsync(control, timeout.Token);
            await DropLoadsAsync(control, entries, _ => entries.Commands.CancelledAt > _began, timeout.Token);
        }
        catch (Exception error) when (error is SyncException or OperationCanceledException)
        {
            // The control tables cannot be reached. The next run removes the loads that began before the cancel.
        }
    }

    private async Task DropLoadsAsync(
        IControlStore control,
        StateEntries entries,
        Func<Checkpoint, bool> isCancelled,
        CancellationToken cancel
    )
    {
        if (
            request.LockName == DomainLocks.Rebuild
            && entries.Checkpoint(StateEntries.RebuildName) is { } rebuild
            && isCancelled(rebuild)
        )
            await CheckpointWriter.RemoveAsync(control, StateEntries.RebuildName, cancel);
        if (request.LockName != DomainLocks.Domain || entries.Commands.CancelledAt is null)
            return;

        // A load that is due has to be done even after a cancel, so its checkpoint is kept.
        bool isDue = SyncState.Of(entries)?.Pending is null or { Unloaded.Count: > 0 } or { MustRewriteAll: true };
        foreach ((string name, _) in entries.Loads().Where(load => !isDue && isCancelled(load.Checkpoint)))
            await CheckpointWriter.RemoveAsync(control, name, cancel);
    }

    private async Task LockAsync(IControlStore control, CancellationToken cancel)
    {
        try
        {
            await new DomainLocks(control, settings.Timeout, time).AcquireForRunAsync(
                request.LockName,
                request.LockWait,
                cancel
            );
        }
        catch (SyncException error) when (error.Fault == Fault.Busy && _run is long run)
        {
            if (!await control.UpdateRunAsync(run, Counters.Counts, cancel))
                throw;

            // Our run is still recorded as running, so no other process has taken over. The lock is held by our own
            // broken connection, which the server has not closed yet.
            throw new SyncException(Fault.Transient, "The domain's lock is still held for a connection that was lost.");
        }
    }

    private async Task FailDeadRunsAsync(IControlStore control, RunStart start, CancellationToken cancel)
    {
        const string Message = "SE4008: The process ended, or lost its lock, before it finished.";

        foreach (RunRecord dead in start.Running.Where(run => DomainLocks.Excludes(request.LockName, run.Lock)))
        {
            // The lock of a shard or a rebuild has the same name as its kind of work. An ordinary run clears their
            // failures only if it does the domain's first load.
            bool hasOwnLock = dead.Lock is not (null or DomainLocks.Domain);
            string work = hasOwnLock ? dead.Lock! : new WorkKind(dead.Kind).FailureKind;
            bool isNew = SyncState.Of(start.Entries)?.IsNew != false;
            _earlierFailures.Add(new(work, time.UtcNow(), Message) { IsResumedByRun = !hasOwnLock || isNew });
            await StateEntries.SaveAsync(control, _earlierFailures[^1].EntryName, _earlierFailures[^1], cancel);
            await control.FailRunAsync(dead.Id, Message, cancel);
        }
    }

    private async Task<long> BeginAsync(IControlStore control, RunStart start, CancellationToken cancel)
    {
        // No run is on record, so somebody has emptied the run table, and probably the error table with it. The stored
        // watermark would then skip the failed entities, so the state is deleted and the domain is loaded again.
        if (!start.HasRuns)
        {
            foreach (
                string name in start.Entries.Names.Except([
                    StateEntries.InheritedName,
                    StateEntries.PausedName,
                    StateEntries.CancelledName,
                    DiscoveryState.Name,
                ])
            )
                await control.WriteStateAsync(name, null, cancel);
        }

        _hasSentBegin = true;
        return await control.BeginRunAsync(request.Kind, request.LockName, cancel);
    }

    private async Task EndAsync(
        IControlStore control,
        long run,
        RunStatus status,
        string? message,
        CancellationToken cancel
    )
    {
        DateTime? pruneBefore = status == RunStatus.Completed ? time.UtcNow() - settings.Retention : null;
        (OpenErrors, Counters.Failed) = await control.EndRunAsync(
            run,
            status,
            Counters.Counts,
            message,
            pruneBefore,
            cancel
        );
    }
}

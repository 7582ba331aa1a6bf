using SyncEngine.Binding;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>
/// Reads a domain's status from the control tables. The command line and every worker therefore report the same status.
/// </summary>
internal sealed class StatusReader(
    DomainFiles files,
    Project project,
    ControlStoreFactory controls,
    ConnectorRegistry connectors,
    TimeProvider time
)
{
    /// <summary>How many runs are read: enough to include finished runs as well as those under way.</summary>
    private const int RecentRuns = 20;

    /// <summary>How many rows of the error table are read to find the tables that they belong to.</summary>
    private const int MaxErrorsByTable = 1000;

    /// <summary>
    /// How late a run may be, in addition to its usual duration, before the domain counts as lagging.
    /// </summary>
    private static readonly TimeSpan Leeway = TimeSpan.FromSeconds(30);

    /// <summary>Work that is interrupted this many times in a row counts as failing, even while it is resumed.</summary>
    private const int MaxInterruptions = 3;

    private static readonly TimeSpan SourceTimeout = TimeSpan.FromSeconds(2);

    public async Task<DomainStatus> ReadAsync(CancellationToken cancel)
    {
        if (files is { HasErrors: false, Domain.Source: null })
            return new(files.Name);

        Domain domain = files.RequireSynced();
        IDatabase source = connectors.Require<IDatabase>(domain.Source!.Connection, "a database");
        DomainStatus status = await ReadControlAsync(domain, source, cancel);
        if (source.LogOf(domain.Name) is { } log)
            status = status with
            {
                SlotBytes = await TryReadSourceAsync(
                    token => log.RetainedBytesAsync(domain.Source.Capture == Capture.Log, token),
                    cancel
                ),
            };
        if (status.HeldBy is null)
            return status;

        // A transaction that began after the last run cannot be the one that held the watermark back.
        OpenTransaction? open = (await TryReadSourceAsync(source.ReadClockAsync, cancel))?.OldestOpen;
        return status with { WaitsFor = open?.Since > status.WatermarkTakenAt ? null : open?.Description };
    }

    public async Task<IReadOnlyList<RunRecord>> ListRunsAsync(int limit, int offset, CancellationToken cancel)
    {
        await using IControlStore control = await controls.OpenAsync(files.RequireSynced(), ControlAccess.Read, cancel);
        return await control.ListRunsAsync(limit, offset, null, cancel);
    }

    /// <summary>
    /// The failures that have not been cleared. A stopped run stores no failure entry, and release 0.1.0 stored none,
    /// so the last row of the run history is checked too.
    /// </summary>
    private static List<WorkFailure> FailuresOf(StateEntries entries, IReadOnlyList<RunRecord> runs)
    {
        DateTime? provedAt = entries.Proof?.ProvedAt;
        List<WorkFailure> failures =
        [
            .. entries.Failures.Where(failure => failure.Work == WorkKind.Run || !(failure.At < provedAt)),
        ];
        if (
            failures.Count == 0
            && runs.FirstOrDefault(run => run.End is not null)
                is { Status: nameof(RunStatus.Failed), End: { } end } last
            && last.Outcome is not (RunOutcomes.Paused or RunOutcomes.Cancelled)
            && (new WorkKind(last.Kind).FollowsChanges || !(end < entries.Commands.CancelledAt || end < provedAt))
        )
            failures.Add(new(last.Kind, end, last.Message ?? ""));
        return [.. failures.OrderByDescending(failure => failure.At)];
    }

    /// <summary>
    /// Counts the differing entities that are in the error table. The drift lists only its first ids, so other errors
    /// are assumed to be among its unlisted entities.
    /// </summary>
    private static async Task<long> CountFailedAsync(IControlStore control, Drift drift, CancellationToken cancel)
    {
        HashSet<string> listed = [.. drift.Ids];
        (long known, long others) = (0, 0);
        await control.ScanErrorsAsync((id, _) => _ = listed.Contains(id) ? known++ : others++, cancel);
        return known + Math.Min(others, drift.Unlisted);
    }

    private async Task<DomainStatus> ReadControlAsync(Domain domain, IDatabase source, CancellationToken cancel)
    {
        await using IControlStore control = await controls.OpenAsync(domain, ControlAccess.Read, cancel);
        IReadOnlyList<RunRecord> runs = await control.ListRunsAsync(RecentRuns, 0, null, cancel);
        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        RunRecord? success = runs.FirstOrDefault(run => run.Status == nameof(RunStatus.Completed));
        if (success is null && runs.Count == RecentRuns)
            success = (await control.ListRunsAsync(1, 0, nameof(RunStatus.Completed), cancel)).SingleOrDefault();

        List<StoredJob> jobs = await JobStore.ReadAsync(control, QueueNames.OpenJobs, cancel);
        List<WorkFailure> failures = FailuresOf(entries, runs);
        failures.RemoveAll(failure => IsBeingResumed(failure, runs, jobs));
        TimeSpan? runTime = success?.End - success?.Start;
        DomainStatus stored = StoredStatus.Of(
            domain,
            DomainBinding.DefinitionOf(domain, source.OnConnect),
            entries,
            time.UtcNow()
        );
        if (
            domain.Source!.Capture == Capture.Log
            && await source.HasDiscardedChangesAsync(new(domain.Name, domain.Source.Publication?.Text), control, cancel)
        )
            stored = stored with { StaleBecause = "its backlog of changes was discarded", StaleTables = [] };

        long openErrors = await control.CountErrorsAsync(cancel);
        IReadOnlyList<ErrorRecord> failed =
            openErrors > 0 && domain.Source!.LeadingColumns.Count == 0
                ? await control.ListErrorsAsync(MaxErrorsByTable, 0, cancel)
                : [];
        return stored with
        {
            IsMisconfigured = files.HasErrors || failures.Exists(failure => failure.IsMisconfigured),
            Failures = [.. failures.Select(failure => new FailedWork(failure.Work, failure.At, failure.Message))],
            LastRun = runs is [var last, ..] ? last : null,
            LastSuccess = success?.End,
            RunSeconds = runTime?.TotalSeconds,
            IsLagging =
                stored.Watermark is not null
                && time.UtcNow() > Deadline(domain, entries.Watermark!.WorkerTime, runs, runTime ?? default),
            OpenErrors = openErrors,
            Tables = TableStatus.ListOf(entries, stored, failed.Select(error => error.EntityId)),
            HasRequests = await control.PeekAsync(QueueNames.Requested, 1, 0, cancel) is [_],
            OpenJobs = jobs,
            DriftedByErrors = entries.Proof?.Drift is { } drift ? await CountFailedAsync(control, drift, cancel) : 0,
        };
    }

    /// <summary>The time by which the watermark should have moved again. Null if the domain has no schedule.</summary>
    private DateTime? Deadline(Domain domain, DateTime moved, IReadOnlyList<RunRecord> runs, TimeSpan runTime)
    {
        WorkKind? latest = runs.Select(run => new WorkKind(run.Kind)).FirstOrDefault(kind => kind.FollowsChanges);
        if (domain.Source!.Capture == Capture.Log)
            return latest == WorkKind.Stream ? moved + (Leeway * 2) : null;
        if (project.NextRun(domain, moved) is not { } due)
            return null;

        TimeSpan period = project.NextRun(domain, due) - due ?? TimeSpan.MaxValue;
        return due + Leeway + (runTime * 2 < period ? runTime * 2 : period);
    }

    /// <summary>Whether the work was only interrupted, as by a restart, and a job or a run is continuing it.</summary>
    private static bool IsBeingResumed(WorkFailure failure, IReadOnlyList<RunRecord> runs, List<StoredJob> jobs)
    {
        int inARow = runs.Where(run => run.End is not null)
            .TakeWhile(run => run.Outcome == RunOutcomes.Interrupted)
            .Count();
        bool hasJob = jobs.Exists(stored => new WorkKind(stored.Job.Kind).FailureKind == failure.Work);
        return RunOutcomes.OfFailure(failure.Message) == RunOutcomes.Interrupted
            && inARow < MaxInterruptions
            && (
                hasJob
                || runs.Any(run =>
                    run.End is null && run.Start >= failure.At && (run.Kind == failure.Work || run.Lock == failure.Work)
                )
            );
    }

    /// <summary>Returns null if the source does not answer in time. A failed run already reports that outage.</summary>
    private static async Task<T?> TryReadSourceAsync<T>(Func<CancellationToken, Task<T>> read, CancellationToken cancel)
    {
        using var timeout = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        timeout.CancelAfter(SourceTimeout);
        try
        {
            return await read(timeout.Token);
        }
        catch (Exception error)
            when (error is SyncException or OperationCanceledException && !cancel.IsCancellationRequested)
        {
            return default;
        }
    }
}

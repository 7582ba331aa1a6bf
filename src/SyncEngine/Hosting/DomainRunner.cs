using Microsoft.Extensions.Logging;
using SyncEngine.Binding;
using SyncEngine.Changes;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Loading;
using SyncEngine.Runs;
using SyncEngine.Scans;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>Carries out one command on one domain, and turns its outcome or its exception into a result.</summary>
/// <param name="recorder">Null if the domain's files do not say where the control tables are.</param>
internal sealed class DomainRunner(
    DomainFiles files,
    RebindLoop binder,
    ControlStoreFactory controls,
    OutcomeRecorder? recorder,
    CommandContext context,
    ILogger logger,
    CancellationToken shutdown
)
{
    private static readonly TimeSpan LeastRepairWait = TimeSpan.FromSeconds(5);

    private readonly DateTime _began = context.Time.UtcNow();
    private RunSupervisor? _supervisor;
    private Func<DomainSignals> _signals = () => DomainSignals.None;
    private CancellationToken _cancel;
    private bool _hasWrongOption;

    /// <summary>
    /// A value that changes whenever the work makes progress. A worker uses it to detect a run that hangs.
    /// </summary>
    public (long Scanned, RunCounts? Loaded) ProgressMarker =>
        (context.Progress.Advances, _supervisor?.Counters.Counts);

    private ReadOnlyCommands Reader => new(files, binder, controls, context, _cancel);

    public Task<RunResult> RunAsync(RunOptions options)
    {
        if (options.DryRun)
            return ReportAsync(() => PreviewAsync(options.Keys), () => new RunResult(), writes: false);
        if (options.Keys is not { } keys)
            return SuperviseAsync(WorkKind.Run, options, run => run.Sync.RunAsync(_cancel));

        var request = new RunRequest(WorkKind.Run, DomainLocks.Domain, options.LockWait)
        {
            FailureKind = WorkKind.Keys,
        };
        return ReportAsync(() => ExecuteAsync(request, options, LoadAsync, CheckKeys), Counted);

        Task LoadAsync(RunServices run) => run.SelectedKeys.LoadSelectedAsync(keys, _cancel);

        void CheckKeys(BoundDomain bound) => KeySelectors.RequireValid(bound.Pipelines, keys, "--keys");
    }

    public Task<RunResult> RunRequestsAsync(WriteOptions options) =>
        SuperviseAsync(WorkKind.Keys, options, run => run.SelectedKeys.LoadRequestedAsync(_cancel));

    public Task<RunResult> RetryErrorsAsync(RunOptions options) =>
        SuperviseAsync(WorkKind.Retry, options, run => run.SelectedKeys.RetryErrorsAsync(options.Keys, _cancel));

    public Task<RunResult> StreamAsync(StreamState stream, Func<StreamRun, CancellationToken, Task> follow) =>
        SuperviseAsync(WorkKind.Stream, new RunOptions(), run => follow(run.Stream, _cancel), stream);

    public Task<RunResult> BackfillAsync(BackfillOptions options) =>
        ReportAsync(() => BackfillAsync(OptionValidator.Of(options), options), Counted);

    /// <param name="notBefore">
    /// A stopped verification that began before this time is started again, and not resumed.
    /// </param>
    public async Task<VerifyResult> VerifyAsync(VerifyOptions options, DateTime? notBefore = null)
    {
        VerifyResult? found = null;
        VerifyResult result = await ReportAsync(VerifyAndRepairAsync, () => found ?? new(), writes: options.Repair);
        bool wasStopped =
            shutdown.IsCancellationRequested || result.Error is OperatorCommands.Paused or OperatorCommands.Cancelled;
        if (recorder is not null && (found is not null || !(wasStopped || _hasWrongOption)))
            await recorder.RecordAsync(result, hasCompared: found is not null);
        return result;

        async Task<VerifyResult> VerifyAndRepairAsync()
        {
            _hasWrongOption = options.MaxRate <= 0;
            (VerifyStep finished, FinishedComparison compared) = await Reader.VerifyAsync(
                OptionValidator.RateOf(options.MaxRate),
                options.Repair,
                notBefore
            );
            using VerifyStep verifier = finished;
            found = ResultBuilder.Of(verifier, compared.Checkpoint.Done);
            if (!options.Repair || (verifier.Confirmed.Count == 0 && !compared.LeavesWork))
                return Finish(found with { OpenErrors = await Reader.CountErrorsAsync() });

            // The comparison may have taken hours, so wait a little for a running sync to release the lock instead of
            // failing as busy.
            var request = new RunRequest(WorkKind.Repair, DomainLocks.Domain, options.LockWait + LeastRepairWait);
            long unrepaired = 0;
            RunResult repair = await ExecuteAsync(request, options, async services =>
                unrepaired = await services.Repair.RunAsync(compared, verifier, _cancel)
            );
            long repaired = Math.Max(0, verifier.Confirmed.Count - repair.Failed - unrepaired);
            return Finish(found with { Repaired = repaired, OpenErrors = repair.OpenErrors });

            VerifyResult Finish(VerifyResult whole)
            {
                found = whole;
                compared.Discovery?.ThrowIfAnyStopped();
                return whole;
            }
        }
    }

    private async Task<RunResult> PreviewAsync(IReadOnlyList<string>? selectors)
    {
        (DifferenceSummary changes, DifferenceSummary failures) = await Reader.PreviewAsync(selectors);
        return new() { Preview = ResultBuilder.Of(changes, failures) };
    }

    private Task<RunResult> BackfillAsync(BackfillPlan plan, WriteOptions options) =>
        ExecuteAsync(
            new(plan.Kind, plan.LockName, options.LockWait) { FailureKind = plan.FailureKind },
            options,
            services => services.BackfillAsync(plan, _cancel),
            bound => plan.Check(bound.Domain, bound.Pipelines)
        );

    private Task<RunResult> SuperviseAsync(
        WorkKind kind,
        WriteOptions options,
        Func<RunServices, Task> work,
        StreamState? stream = null
    )
    {
        var request = new RunRequest(kind, DomainLocks.Domain, options.LockWait);
        return ReportAsync(() => ExecuteAsync(request, options, work, check: null, stream), Counted);
    }

    private async Task<RunResult> ExecuteAsync(
        RunRequest request,
        WriteOptions options,
        Func<RunServices, Task> work,
        Action<BoundDomain>? check = null,
        StreamState? stream = null
    )
    {
        await using var early = new EarlyControlStore(
            controls,
            stream is null && files is { HasErrors: false, Domain.Source: not null } ? files.Domain : null,
            _cancel
        );

        // Create the supervisor before contacting any server, so that a server which is down is recorded as a failed
        // run.
        if (files.Domain is { Source: not null } domain)
            _supervisor = new RunSupervisor(
                domain,
                request,
                controls,
                early,
                context.Settings,
                context.Policy,
                context.Time
            );
        return await binder.RunAsync(files, writes: true, SuperviseBoundAsync, _cancel);

        async Task<RunResult> SuperviseBoundAsync(BoundDomain bound)
        {
            _hasWrongOption = true;
            check?.Invoke(bound);
            _hasWrongOption = false;

            // A stream holds its lock for good, so dozens of streams would otherwise hold dozens of connections.
            ControlAccess access =
                stream is not null && bound.Log is { IsShared: true }
                    ? ControlAccess.LockOnSharedConnection
                    : ControlAccess.Lock;
            await _supervisor!.ExecuteAsync(access, (control, run) => AttemptAsync(bound, control, run), _cancel);
            return Counted();
        }

        async Task AttemptAsync(BoundDomain bound, IControlStore control, long run)
        {
            var attempt = new RunAttempt(bound, control, run, _supervisor!.Counters)
            {
                AllowsMassDelete = options.AllowMassDelete,
                IsShard = options is BackfillOptions { Shard: not null },
                Stream = stream,
                HasNoErrors = _supervisor.HasNoErrors,
                Signals = _signals,
            };
            await using var services = new RunServices(context, attempt);
            await UnwrittenColumns.TrackAsync(bound, control, () => work(services), _cancel);
        }
    }

    private RunResult Counted() =>
        _supervisor is { Counters.Counts: var counts }
            ? new()
            {
                Written = counts.Written,
                Unchanged = _supervisor.Counters.Unchanged,
                Deleted = counts.Deleted,
                Failed = counts.Failed,
                OpenErrors = _supervisor.OpenErrors,
            }
            : new();

    private async Task<T> ReportAsync<T>(Func<Task<T>> work, Func<T> partial, bool writes = true)
        where T : DomainResult
    {
        await using var watch = new PauseWatcher(
            recorder is null ? null : token => controls.WaitForSignalsAsync(files.Domain!, token),
            writes,
            _began,
            context.Time,
            shutdown
        );
        (_cancel, _signals) = (watch.Token, () => watch.Signals);
        foreach (Problem notice in files.Problems.Where(problem => problem.ShowsInRuns))
            context.Warnings.Add(notice.ToMessage());
        DomainResult result;
        try
        {
            _cancel.ThrowIfCancellationRequested();
            result = await work();
        }
        catch (Exception error)
        {
            string? stopReason = watch.StopReason;
            DomainResult ending = await RecordAsync(Interpret(error, stopReason), wasOrdered: stopReason is not null);
            result = (DomainResult)partial() with
            {
                Status = ending.Status,
                IsMisconfigured = ending.IsMisconfigured,
                Error = ending.Error,
            };
        }

        if (_supervisor is not null)
            Instruments.Runs.Add(1, Instruments.Domain(files.Name), new("status", result.Status.ToString()));
        return (T)(result with { Domain = files.Name, Warnings = context.Warnings.All });
    }

    /// <summary>
    /// Stores the failure of a command. An invalid option or a lock that another process holds is not stored, because
    /// the domain itself has not failed.
    /// </summary>
    private async Task<RunResult> RecordAsync(RunResult ending, bool wasOrdered)
    {
        if (_supervisor is not { } run)
            return ending;

        bool hasFailed = ending.Status == SyncStatus.Failed && !wasOrdered && !_hasWrongOption;
        if (!hasFailed && !(run.HasBegun && (wasOrdered || _hasWrongOption)))
            return ending;

        bool isPaused = await recorder!.RecordAsync(run, ending, wasStopped: _cancel.IsCancellationRequested);
        return isPaused ? Ending(SyncStatus.Busy, OperatorCommands.Paused) : ending;
    }

    private static RunResult Ending(SyncStatus status, string message) => new() { Status = status, Error = message };

    private RunResult Interpret(Exception error, string? order)
    {
        switch (error)
        {
            case ConfigurationException wrong:
                bool isMisconfigured = wrong.Problems.Any(problem => problem.Severity == Severity.Error);
                return Ending(SyncStatus.Failed, wrong.Message) with { IsMisconfigured = isMisconfigured };
            case SyncException or OperationCanceledException when order is not null:
                return Ending(order == OperatorCommands.Paused ? SyncStatus.Busy : SyncStatus.Failed, order);
            case SyncException or OperationCanceledException when _cancel.IsCancellationRequested:
                string whatResumes =
                    _supervisor?.NeedsRepeating == true ? "the same command goes on with" : "the next run picks up";
                return Ending(
                    SyncStatus.Failed,
                    new CodedMessage(
                        MessageCode.Interrupted,
                        $"The run was stopped. Nothing is lost; {whatResumes} its work."
                    ).ToString()
                );
            case SyncException { Fault: Fault.Busy or Fault.Paused }:
                return Ending(SyncStatus.Busy, error.WithCode());
            case SyncException or IOException or UnauthorizedAccessException:
                return Ending(SyncStatus.Failed, error.WithCode());
            default:
                logger.Defect(error, files.Name);
                return Ending(
                    SyncStatus.Failed,
                    new CodedMessage(
                        MessageCode.Defect,
                        $"Unexpected {error.GetType().Name}; the log has its trace."
                    ).ToString()
                );
        }
    }
}

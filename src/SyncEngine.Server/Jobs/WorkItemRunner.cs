using System.Text.Json;
using Microsoft.Extensions.Logging;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Server.Monitoring;
using SyncEngine.Server.Reloading;
using SyncEngine.Telemetry;

namespace SyncEngine.Server.Jobs;

/// <summary>Runs one work item through the engine, and logs its result.</summary>
internal sealed class WorkItemRunner(
    Engine engine,
    DomainCatalog catalog,
    DomainStatusCache statuses,
    SyncSettings settings,
    ILogger logger
)
{
    public void Classify(WorkItem workItem)
    {
        if (catalog.Find(workItem.Domain)?.Domain is { Source: { } source } domain)
            workItem.Connections = (source.Connection.Text, domain.Target.Connection.Text);

        IReadOnlyList<string> troubles = statuses.Latest(workItem.Domain)?.Troubles ?? [];
        workItem.IsDomainFailing = troubles.Any(trouble => trouble is "failing" or "unreachable");
        workItem.NeedsFirstLoad = troubles.Contains("new");
    }

    /// <returns>False if the work item has to be queued again, as when its domain was locked.</returns>
    public async Task<bool> TryAsync(WorkItem workItem, CancellationToken abandon)
    {
        if (catalog.Find(workItem.Domain) is not { Domain.Source: not null } domain)
            return true;

        DomainRunner runner = workItem.Runner = engine.RunnerOf(domain.Files, abandon, isUnattended: true);
        bool isDone = true;
        try
        {
            if (workItem.Stored is { } stored)
                await engine.JobsOf(domain.Files).TryCarryOutAsync(stored, WorkAsync, abandon);
            else
                await WorkAsync();
        }
        catch (Exception error) when (error is SyncException or ConfigurationException or OperationCanceledException)
        {
            // The control tables cannot be reached. The job is still stored, and is queued again once they answer.
        }
        catch (Exception error)
        {
            logger.Defect(error, workItem.Domain);
        }

        return isDone;

        async Task<DomainResult?> WorkAsync()
        {
            DomainResult result = await RunAsync(workItem, domain.Domain.Source, runner);
            Report(workItem.Kind, result);
            bool isPostponed =
                result.Status == SyncStatus.Busy
                || (abandon.IsCancellationRequested && result.Status == SyncStatus.Failed);

            // A paused domain's work item is dropped. Its stored job is queued again when the domain is resumed.
            isDone = !isPostponed || result.Error == OperatorCommands.Paused;
            return isPostponed ? null : result;
        }
    }

    public void Report(WorkKind kind, DomainResult result)
    {
        // Work that finds the lock taken or the domain paused has not failed, so nothing is logged.
        if (result.Status == SyncStatus.Busy)
            return;

        if (result.Error is { } error)
            logger.JobFailed(
                error == OperatorCommands.Cancelled ? LogLevel.Information : LogLevel.Error,
                result.Domain,
                kind,
                error
            );
        else if (result is VerifyResult found)
            logger.Verified(found.Domain, found.Checked, found.Missing, found.Different, found.Extra, found.Repaired);
        else if (result is RunResult run)
            logger.RunEnded(
                run.Written + run.Deleted + run.Failed > 0 ? LogLevel.Information : LogLevel.Debug,
                run.Domain,
                kind,
                run.Status,
                run.Written,
                run.Deleted,
                run.Failed
            );
    }

    private async Task<DomainResult> RunAsync(WorkItem workItem, SourceDefinition source, DomainRunner runner)
    {
        // Under log capture, work has to wait for the lock, because a stream releases it only when somebody is waiting.
        // A comparison or a rebuild waits too, because giving up would lose its progress.
        bool waits = source.Capture == Capture.Log || workItem.LockGroup != WorkKind.Run;
        if (workItem.Kind == WorkKind.Run)
            return await runner.RunAsync(Options(new RunOptions()));
        if (workItem.Kind == WorkKind.Keys)
            return await runner.RunRequestsAsync(Options(new RunOptions()));
        if (workItem.Kind == WorkKind.Retry)
            return await runner.RetryErrorsAsync(Options(new RunOptions()));
        if (workItem.Kind.Compares)
            return await runner.VerifyAsync(
                Options(new VerifyOptions { Repair = true }),
                workItem.Stored?.Job.AcceptedAt
            );
        return await runner.BackfillAsync(Options(new BackfillOptions()));

        T Options<T>(T scheduled)
            where T : WriteOptions
        {
            WriteOptions asked = workItem.Options is null
                ? scheduled
                : JsonSerializer.Deserialize<T>(workItem.Options)!;
            return (T)(asked with { LockWait = waits ? settings.Timeout : TimeSpan.Zero });
        }
    }
}

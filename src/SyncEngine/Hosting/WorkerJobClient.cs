using System.Text.Json;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Hosting;

/// <summary>
/// Carries out <c>--via-worker</c>: stores a command as a job in the control tables, waits until a worker has done it,
/// and returns the worker's result. The job stays stored if the wait ends early.
/// </summary>
internal sealed class WorkerJobClient(
    DomainFiles files,
    JobStore jobs,
    FaultPolicy policy,
    ProgressReporter progress,
    TimeSpan timeout,
    TimeProvider time
)
{
    private static readonly TimeSpan PollInterval = TimeSpan.FromMilliseconds(500);

    private static readonly string OtherFiles = new CodedMessage(
        MessageCode.WorkerDiffers,
        "The worker did the job with another version of the domain's files, so its result does not apply to these. Run `syncengine check`: a worker refuses an edit that has errors."
    ).ToString();

    private static readonly string OtherServers = new CodedMessage(
        MessageCode.WorkerDiffers,
        "The worker has other settings for this domain's connections, so it may have used other servers. Restart it if you have edited appsettings.json."
    ).ToString();

    public async Task<TResult> RunAsync<TResult>(WorkKind kind, WriteOptions options, CancellationToken cancel)
        where TResult : DomainResult, new()
    {
        DomainResult result;
        try
        {
            result = await StoreAndWaitAsync<TResult>(kind, options with { Domains = [] }, cancel);
        }
        catch (Exception error)
            when (error is SyncException or OperationCanceledException && cancel.IsCancellationRequested)
        {
            result = Failed<TResult>(
                new CodedMessage(
                    MessageCode.Interrupted,
                    "The wait was stopped. A job that was stored goes on in the worker."
                ).ToString()
            );
        }
        catch (Exception error) when (error is SyncException or ConfigurationException)
        {
            result = Failed<TResult>(error.WithCode()) with
            {
                Status = error is SyncException { Fault: Fault.Paused } ? SyncStatus.Busy : SyncStatus.Failed,
                IsMisconfigured = error is ConfigurationException,
            };
        }

        return (TResult)(result with { Domain = files.Name });
    }

    private static DomainResult Failed<TResult>(string message)
        where TResult : DomainResult, new() => new TResult { Status = SyncStatus.Failed, Error = message };

    private DomainResult ResultOf<TResult>(StoredJob ended)
        where TResult : DomainResult, new()
    {
        if (ended.Job.State == Job.Cancelled)
            return Failed<TResult>(OperatorCommands.Cancelled);

        string json = ended.Result
            ?? throw new SyncException(
                Fault.Fatal,
                MessageCode.NoWorker,
                $"The job ended with exit code {ended.Job.ExitCode}, but the worker is of an earlier release, which stores no result. Upgrade it."
            );
        var result = (DomainResult)JsonSerializer.Deserialize(json, typeof(TResult), HostingJsonContext.Default)!;
        if (ended.Setup?.Files != jobs.Setup.Files)
            return Failed<TResult>(OtherFiles) with { IsMisconfigured = true };

        // Another host name may lead to the same server, so other connection settings get only a warning.
        return result with
        {
            IsMisconfigured = ended.Job.ExitCode == 2,
            Warnings = ended.Setup == jobs.Setup ? result.Warnings : [.. result.Warnings, OtherServers],
        };
    }

    private async Task<DomainResult> StoreAndWaitAsync<TResult>(
        WorkKind kind,
        WriteOptions options,
        CancellationToken cancel
    )
        where TResult : DomainResult, new()
    {
        if (files.HasErrors)
            throw new ConfigurationException(files.Problems);
        if (!kind.RunsWhilePaused && (await ReadAsync("")).IsPaused)
            throw new SyncException(Fault.Paused, OperatorCommands.PausedText);

        string id = await jobs.AddAsync(kind, [JsonSerializer.Serialize(options, options.GetType())], cancel);
        progress.Step($"stored the job {id}, and waiting for a worker to do it.");
        string? seenJobs = null;
        for (long idleSince = time.GetTimestamp(); ; await Task.Delay(PollInterval, time, cancel))
        {
            (StoredJob? stored, bool isPaused, string openJobs) = await ReadAsync(id);
            if (stored is null)
                throw new SyncException(
                    Fault.Fatal,
                    MessageCode.Cancelled,
                    "The job is no longer stored, as after `syncengine reset`."
                );
            if (stored.Job.EndedAt is not null)
                return ResultOf<TResult>(stored);
            if (isPaused && !kind.RunsWhilePaused)
                throw new SyncException(
                    Fault.Paused,
                    $"{OperatorCommands.PausedText} The job stays stored, and goes on then."
                );

            bool isOverdue = openJobs == seenJobs && time.GetElapsedTime(idleSince) > timeout;
            if (openJobs != seenJobs || (isOverdue && await IsWorkerActiveAsync(openJobs)))
                (seenJobs, idleSince) = (openJobs, time.GetTimestamp());
            else if (isOverdue)
                throw new SyncException(
                    Fault.Fatal,
                    MessageCode.NoWorker,
                    "No worker has worked on the domain's jobs within Sync:Timeout. The job stays stored, so start `syncengine serve` with these settings."
                );
        }

        // The jobs are read again, because one may have ended just before its lock was tested.
        async Task<bool> IsWorkerActiveAsync(string openJobs) =>
            await policy.RetryAsync(() => jobs.IsAnyRunningAsync(cancel), cancel)
            || (await ReadAsync(id)).OpenJobs != openJobs;

        Task<JobProgress> ReadAsync(string job) => policy.RetryAsync(() => jobs.ReadProgressAsync(job, cancel), cancel);
    }
}

using Quartz;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Hosting;
using SyncEngine.Server.Jobs;
using SyncEngine.Server.Reloading;

namespace SyncEngine.Server.Scheduling;

/// <summary>
/// The Quartz job behind every trigger. It lasts as long as the work that it starts, so that Quartz keeps two firings
/// from overlapping on any worker. Do not rename or move it: a cluster's store holds this class's full name.
/// </summary>
[DisallowConcurrentExecution]
internal sealed class DomainJob(
    Engine engine,
    DomainCatalog catalog,
    WorkDispatcher dispatcher,
    WorkItemRunner workItems,
    TimeProvider time
) : IJob
{
    public const string KindKey = "kind";

    /// <summary>Release 0.1.0 stored API requests as Quartz triggers, with their options under this key.</summary>
    private const string OptionsKey = "options";

    private static readonly TimeSpan StreamRunLength = TimeSpan.FromMinutes(1);
    private static readonly TimeSpan HandoverPause = TimeSpan.FromMilliseconds(500);
    private static readonly TimeSpan FailurePause = TimeSpan.FromSeconds(5);

    public async ValueTask Execute(IJobExecutionContext context, CancellationToken cancellationToken = default)
    {
        string name = context.JobDetail.Key.Group;
        JobKind kind = Enum.Parse<JobKind>(context.MergedJobDataMap.GetString(KindKey)!);
        if (kind == JobKind.Stream)
        {
            await StreamAsync(name, cancellationToken);
            return;
        }

        string? options = context.MergedJobDataMap.TryGetValue(OptionsKey, out object? stored)
            ? stored as string
            : null;

        // The worker is stopping. The exception makes a Quartz cluster hand the unfinished job to another worker.
        if (!await dispatcher.AddAsync(new(name, new(kind.ToString().ToLowerInvariant()), options)))
            throw new OperationCanceledException(cancellationToken);
    }

    private static TimeSpan PauseAfter(RunResult last, LogStream stream) =>
        last switch
        {
            { Status: SyncStatus.Failed } or { Error: OperatorCommands.Paused } => FailurePause,
            _ when stream.SteppedAside || last.Status == SyncStatus.Busy => HandoverPause,
            _ => TimeSpan.Zero,
        };

    private async Task StreamAsync(string name, CancellationToken shutdown)
    {
        using var abandon = new CancellationTokenSource();
        await using CancellationTokenRegistration grace = shutdown.Register(() =>
            abandon.CancelAfter(WorkDispatcher.ShutdownGrace)
        );
        while (!shutdown.IsCancellationRequested && catalog.Find(name) is { Domain.Source.Capture: Capture.Log } domain)
        {
            TimeSpan pause;
            await using (
                var stream = new LogStream(StreamRunLength, () =>
                    shutdown.IsCancellationRequested || catalog.Find(name) != domain
                )
            )
            {
                RunResult last = await stream.FollowAsync(
                    () => engine.RunnerOf(domain.Files, abandon.Token, isUnattended: true),
                    result => workItems.Report(WorkKind.Stream, result)
                );
                pause = PauseAfter(last, stream);
            }

            await Task.Delay(pause, time, shutdown).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }
    }
}

using Quartz;
using SyncEngine.Domains;
using SyncEngine.Server.Reloading;
using SyncEngine.Values;

namespace SyncEngine.Server.Scheduling;

/// <summary>What a Quartz job does. Do not rename the members: a cluster's store holds their names.</summary>
internal enum JobKind
{
    Run,
    Stream,
    Keys,
    Retry,
    Verify,
    Backfill,
}

/// <summary>
/// Keeps Quartz's jobs and triggers in step with the domains' schedules. A job's group is its domain's name.
/// </summary>
internal sealed class TriggerUpdater(ISchedulerFactory factory, TimeProvider time)
{
    private static readonly JobKind[] ScheduledKinds = [JobKind.Run, JobKind.Stream, JobKind.Verify];

    /// <summary>
    /// A firing that is later than this counts as missed. Any number of missed firings are made up by a single one.
    /// </summary>
    private static readonly TimeSpan MisfireThreshold = TimeSpan.FromSeconds(1);

    /// <summary>How often this worker recreates triggers that another worker has removed.</summary>
    private static readonly TimeSpan RestoreInterval = TimeSpan.FromSeconds(15);

    private HashSet<HostedDomain> _applied = [];
    private DateTime _restoreAt;

    public async Task<bool> IsRunningAsync(CancellationToken cancel) =>
        (await factory.GetScheduler(cancel)).Status == SchedulerStatus.Running;

    public async Task ApplyAsync(IReadOnlyList<HostedDomain> domains, CancellationToken cancel)
    {
        IScheduler scheduler = await factory.GetScheduler(cancel);
        bool restores = _restoreAt < time.UtcNow();
        if (!_applied.SetEquals(domains))
            await scheduler.SetExecutionLimits(Limit(ExecutionLimitsBuilder.Create(), domains).Build(), cancel);
        foreach (string removed in _applied.Select(domain => domain.Name).Except(domains.Select(domain => domain.Name)))
            await scheduler.DeleteJobs(GroupMatcher<JobKey>.GroupEquals(removed), cancel);
        IEnumerable<HostedDomain> valid = domains.Where(domain => domain.Domain is not null);
        foreach (HostedDomain domain in restores ? valid : valid.Except(_applied))
        {
            foreach (JobKind kind in ScheduledKinds)
                await ApplyAsync(scheduler, domain, kind, isReloaded: !_applied.Contains(domain), cancel);
        }

        (_applied, _restoreAt) = ([.. domains], restores ? time.UtcNow() + RestoreInterval : _restoreAt);
    }

    /// <summary>
    /// Returns only if Quartz's store accepts writes, which firing a trigger needs. It tests that by removing a trigger
    /// that never exists.
    /// </summary>
    public async Task<bool> ProbeAsync(CancellationToken cancel) =>
        await (await factory.GetScheduler(cancel)).UnscheduleJob(new("probe", "probe"), cancel);

    /// <summary>
    /// Limits the worker to the triggers of its own domains, because during a rolling deployment other workers may have
    /// other domains.
    /// </summary>
    public static ExecutionLimitsBuilder Limit(ExecutionLimitsBuilder limits, IEnumerable<HostedDomain> domains)
    {
        // Release 0.1.0 put every trigger into one of these two groups.
        string[] groups =
        [
            "runs",
            "shards",
            .. domains.Where(domain => domain.Domain is not null).Select(domain => GroupOf(domain.Name)),
        ];
        return groups.Aggregate(limits.ForOtherGroups(0), (allowed, group) => allowed.Unlimited(group));
    }

    /// <summary>
    /// The domain's execution group. The name is hashed because some characters of a folder's name are special to
    /// Quartz.
    /// </summary>
    private static string GroupOf(string domain) => $"domain-{Digest.Of([domain])}";

    private static TriggerKey TriggerKeyOf(string domain, JobKind kind) => new($"{kind} schedule", domain);

    private static async Task<JobKey> EnsureJobAsync(
        IScheduler scheduler,
        string domain,
        JobKind kind,
        CancellationToken cancel
    )
    {
        var key = new JobKey(kind.ToString(), domain);
        if (await scheduler.GetJobDetail(key, cancel) is null)
        {
            // Quartz restarts a run or a verification if its worker dies. A stream needs no recovery, since its trigger
            // repeats.
            IJobDetail job = JobBuilder
                .Create<DomainJob>()
                .WithIdentity(key)
                .StoreDurably()
                .RequestRecovery(kind != JobKind.Stream)
                .UsingJobData(DomainJob.KindKey, kind.ToString())
                .Build();
            await scheduler.AddJob(job, AddJobOptions.Replacing, cancel);
        }

        return key;
    }

    /// <summary>Creates, replaces or removes the trigger for one kind of job.</summary>
    /// <param name="isReloaded">
    /// Whether this worker has just loaded the domain's files. Only then does it replace a stored trigger, so that
    /// workers with different files do not keep overwriting each other's.
    /// </param>
    private async Task ApplyAsync(
        IScheduler scheduler,
        HostedDomain domain,
        JobKind kind,
        bool isReloaded,
        CancellationToken cancel
    )
    {
        SourceDefinition? source = domain.Domain!.Source;
        string? wanted = kind switch
        {
            JobKind.Run when source?.Capture == Capture.Poll => source.Schedule?.Text,
            JobKind.Stream when source?.Capture == Capture.Log => "continuous",
            JobKind.Verify => source?.VerifySchedule?.Text,
            _ => null,
        };

        // A trigger that has not changed is left alone, so that a firing missed during a restart is still made up.
        TriggerKey key = TriggerKeyOf(domain.Name, kind);
        ITrigger? stored = await scheduler.GetTrigger(key, cancel);
        if (stored is not null && stored.ExecutionGroup != GroupOf(domain.Name))
            await scheduler.UpdateTriggerDetails(
                key,
                new TriggerDetailsUpdate().WithExecutionGroup(GroupOf(domain.Name)),
                cancel
            );
        if (stored?.Description == wanted || (stored is not null && !isReloaded))
            return;
        if (wanted is null)
        {
            await scheduler.UnscheduleJob(key, cancel);
            return;
        }

        TriggerBuilder<IJob> trigger = TriggerBuilder
            .Create(time)
            .WithIdentity(key)
            .WithDescription(wanted)
            .WithExecutionGroup(GroupOf(domain.Name))
            .WithMisfireThreshold(MisfireThreshold)
            .ForJob(await EnsureJobAsync(scheduler, domain.Name, kind, cancel));
        trigger =
            kind == JobKind.Stream
                ? trigger.WithSimpleSchedule(again =>
                    again
                        .WithInterval(TimeSpan.FromSeconds(2))
                        .RepeatForever()
                        .WithMisfireInstruction(SimpleTriggerMisfireInstruction.NowWithExistingCount)
                )
                : trigger.WithCronSchedule(ScheduleExtension.Parse(wanted), cron =>
                    cron.WithMisfireInstruction(CronTriggerMisfireInstruction.FireAndProceed)
                );
        await scheduler.ScheduleTrigger(trigger.Build(), TriggerConflict.Replace, cancel);
    }
}

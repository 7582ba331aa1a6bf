using Quartz;
using SyncEngine.Domains;
using SyncEngine.Server.Reloading;
using SyncEngine.Values;

namespace SyncEngine.Server.Scheduling;

/// <summary>What a job does. The names are stored in a cluster's job store.</summary>
internal enum JobKind
{
    Run,
    Stream,
    Keys,
    Retry,
    Verify,
    Backfill,
}

/// <summary>Turns schedules into Quartz's jobs and triggers. A job's group is its domain.</summary>
internal sealed class Timetable(ISchedulerFactory factory, TimeProvider time)
{
    private static readonly JobKind[] Standing = [JobKind.Run, JobKind.Stream, JobKind.Verify];

    /// <summary>A firing that is later than this is a missed one, and all that were missed collapse into one.</summary>
    private static readonly TimeSpan Lateness = TimeSpan.FromSeconds(1);

    /// <summary>How often triggers that another worker has removed are put back.</summary>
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
        foreach (
            HostedDomain domain in domains.Where(domain =>
                domain.Domain is not null && (restores || !_applied.Contains(domain))
            )
        )
        {
            foreach (JobKind kind in Standing)
                await ApplyAsync(scheduler, domain, kind, isNews: !_applied.Contains(domain), cancel);
        }

        (_applied, _restoreAt) = ([.. domains], restores ? time.UtcNow() + RestoreInterval : _restoreAt);
    }

    /// <summary>Returns only if the job store takes writes, as firing needs. The trigger that it removes never exists.</summary>
    public async Task<bool> ProbeAsync(CancellationToken cancel) =>
        await (await factory.GetScheduler(cancel)).UnscheduleJob(new("probe", "probe"), cancel);

    /// <summary>A worker takes the firings of its own domains only, since in a rolling deploy its peers may have others.</summary>
    public static ExecutionLimitsBuilder Limit(ExecutionLimitsBuilder limits, IEnumerable<HostedDomain> domains)
    {
        // Version 0.1 put every trigger into one of these two groups.
        string[] groups =
        [
            "runs",
            "shards",
            .. domains.Where(domain => domain.Domain is not null).Select(domain => GroupOf(domain.Name)),
        ];
        return groups.Aggregate(limits.ForOtherGroups(0), (allowed, group) => allowed.Unlimited(group));
    }

    /// <summary>Some of the characters in a folder's name mean something to Quartz.</summary>
    private static string GroupOf(string domain) => $"domain-{Digest.Of([domain])}";

    private static TriggerKey StandingKey(string domain, JobKind kind) => new($"{kind} schedule", domain);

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
            // A stream fires again by itself; a run or a verification is made up if its worker dies.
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

    /// <param name="isNews">Whether this worker has just read the files. Only then does it overrule what is stored, so that workers with different files do not fight.</param>
    private async Task ApplyAsync(
        IScheduler scheduler,
        HostedDomain domain,
        JobKind kind,
        bool isNews,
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
        TriggerKey key = StandingKey(domain.Name, kind);
        ITrigger? stored = await scheduler.GetTrigger(key, cancel);
        if (stored is not null && stored.ExecutionGroup != GroupOf(domain.Name))
            await scheduler.UpdateTriggerDetails(
                key,
                new TriggerDetailsUpdate().WithExecutionGroup(GroupOf(domain.Name)),
                cancel
            );
        if (stored?.Description == wanted || (stored is not null && !isNews))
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
            .WithMisfireThreshold(Lateness)
            .ForJob(await EnsureJobAsync(scheduler, domain.Name, kind, cancel));
        trigger =
            kind == JobKind.Stream
                ? trigger.WithSimpleSchedule(again =>
                    again
                        .WithInterval(TimeSpan.FromSeconds(2))
                        .RepeatForever()
                        .WithMisfireInstruction(SimpleTriggerMisfireInstruction.NowWithExistingCount)
                )
                : trigger.WithCronSchedule(ScheduleCheck.Parse(wanted), cron =>
                    cron.WithMisfireInstruction(CronTriggerMisfireInstruction.FireAndProceed)
                );
        await scheduler.ScheduleTrigger(trigger.Build(), TriggerConflict.Replace, cancel);
    }
}

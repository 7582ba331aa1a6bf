using System.Text.Json;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>
/// Stores an operator's requests for one domain in the control tables: jobs, keys to load, and a pause. They therefore
/// survive a restart, and every worker sees them.
/// </summary>
internal sealed class JobStore(
    DomainFiles files,
    ControlStoreFactory controls,
    SyncSettings settings,
    TimeProvider time
)
{
    private const int MaxListed = 1000;
    private const int EndedKept = 200;

    public DomainSetup Setup => DomainSetup.Of(files.RequireSynced(), settings);

    /// <summary>Reads the jobs of a queue, oldest first.</summary>
    public static async Task<List<StoredJob>> ReadAsync(
        IControlStore control,
        string queue,
        CancellationToken cancel
    ) =>
        [
            .. from item in await control.PeekAsync(queue, MaxListed, 0, cancel)
            select JsonSerializer.Deserialize(item.Selectors[0], HostingJsonContext.Default.StoredJob)!,
        ];

    /// <summary>Adds a job. If an identical job is still waiting, returns that job's id and adds nothing.</summary>
    /// <param name="shards">The options of each shard, as JSON.</param>
    /// <returns>The job's id.</returns>
    public async Task<string> AddAsync(string kind, IReadOnlyList<string> shards, CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Write, cancel);
        IEnumerable<string> equal =
            from part in await ReadAsync(control, QueueNames.OpenJobs, cancel)
            where part.Job.Kind == kind && part.Job.State == Job.Waiting
            group part.Options by part.Job.Id into waiting
            where waiting.SequenceEqual(shards)
            select waiting.Key;
        if (equal.FirstOrDefault() is { } known)
            return known;

        // These writes cannot be cancelled, because a request that was aborted halfway would leave only some of its
        // shards.
        var job = new Job(QueueItem.NewId(), kind, Job.Waiting, time.UtcNow());
        foreach (StoredJob shard in shards.Select((options, i) => new StoredJob($"{job.Id}-{i:00}", job, options)))
            await control.EnqueueAsync(QueueNames.OpenJobs, ItemOf(shard), CancellationToken.None);
        return job.Id;
    }

    /// <summary>Stores keys for the next run to load.</summary>
    /// <returns>A job id. That job is completed once each key is loaded or in the error table.</returns>
    public async Task<string> AddKeysAsync(IReadOnlyList<string> selectors, CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Write, cancel);
        var item = new QueueItem(QueueItem.NewId(), selectors);
        await control.EnqueueAsync(QueueNames.Requested, item, cancel);
        return KeysJobOf(item.Id);
    }

    /// <summary>Lists the open and the ended jobs, newest first.</summary>
    public async Task<IReadOnlyList<Job>> ListAsync(CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Read, cancel);
        List<StoredJob> open = await ReadAsync(control, QueueNames.OpenJobs, cancel);
        List<StoredJob> ended = await ReadAsync(control, QueueNames.EndedJobs, cancel);
        IEnumerable<Job> jobs = ended.UnionBy(open, part => part.Item).GroupBy(part => part.Job.Id).Select(Job.Of);
        return [.. jobs.OrderByDescending(job => job.AcceptedAt)];
    }

    public async Task<Job?> FindAsync(string id, CancellationToken cancel)
    {
        if (id.Split('-') is not ["keys", var item, _] || id != KeysJobOf(item))
            return (await ListAsync(cancel)).FirstOrDefault(job => job.Id == id);

        await using IControlStore control = await OpenAsync(ControlAccess.Read, cancel);
        bool waits = await control.IsQueuedAsync(QueueNames.Requested, item, cancel);
        return new(id, WorkKind.Keys, waits ? Job.Waiting : Job.Completed, null);
    }

    public async Task<JobProgress> ReadProgressAsync(string id, CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Read, cancel);
        bool isPaused = (await StateEntries.ReadAsync(control, cancel)).Commands.PausedAt is not null;

        // A job is added to the ended ones before it leaves the open ones, so this order of reads cannot miss it.
        List<StoredJob> open = await ReadAsync(control, QueueNames.OpenJobs, cancel);
        StoredJob? stored = open.Find(IsWanted)
            ?? (await ReadAsync(control, QueueNames.EndedJobs, cancel)).Find(IsWanted);
        return new(stored, isPaused, string.Join(' ', open.Select(other => other.Item + other.Job.State)));

        bool IsWanted(StoredJob other) => other.Job.Id == id;
    }

    /// <summary>Whether a worker is doing one of the domain's jobs. A job whose worker has died is stored as running too.</summary>
    public async Task<bool> IsAnyRunningAsync(CancellationToken cancel)
    {
        await using IControlStore locked = await OpenAsync(ControlAccess.Lock, cancel);
        foreach (StoredJob stored in await ReadAsync(locked, QueueNames.OpenJobs, cancel))
        {
            if (stored.Job.State == Job.Running && !await TryClaimAsync(locked, stored, cancel))
                return true;
        }

        return false;
    }

    /// <summary>
    /// Runs a job while holding a lock for it. If the worker dies, the lock is released and another worker takes the
    /// job.
    /// </summary>
    /// <param name="work">Returns null if the job has to go back to waiting.</param>
    /// <returns>False if another worker has the job, or if it has ended.</returns>
    public async Task<bool> TryCarryOutAsync(StoredJob stored, Func<Task<DomainResult?>> work, CancellationToken cancel)
    {
        await using IControlStore locked = await OpenAsync(ControlAccess.Lock, cancel);
        if (!await TryClaimAsync(locked, stored, cancel) || !await MarkAsync(locked, stored, Job.Running, cancel))
            return false;

        DomainResult? result = await work();

        // Use a new connection. The one that holds the lock was idle while the job ran, and may have been closed.
        using var timeout = new CancellationTokenSource(TimeSpan.FromSeconds(3), time);
        await using IControlStore control = await OpenAsync(ControlAccess.Write, timeout.Token);
        if (result is null)
            await MarkAsync(control, stored, Job.Waiting, timeout.Token);
        else if (await control.IsQueuedAsync(QueueNames.OpenJobs, stored.Item, timeout.Token))
            await EndAsync(control, stored, result, timeout.Token);
        return true;
    }

    /// <returns>False if the domain was already in that state.</returns>
    public async Task<bool> SetPausedAsync(bool isPaused, CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Write, cancel);
        if ((await StateEntries.ReadAsync(control, cancel)).Commands.PausedAt is not null == isPaused)
            return false;

        await StateEntries.SaveTimeAsync(control, StateEntries.PausedName, isPaused ? time.UtcNow() : null, cancel);
        return true;
    }

    /// <summary>
    /// Cancels the open jobs and stops all running work on the domain. It also clears the stored failures, except those
    /// of runs and of requested keys, which will be tried again.
    /// </summary>
    /// <returns>The ids of the cancelled jobs.</returns>
    public async Task<IReadOnlyList<string>> CancelAsync(CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Write, cancel);
        List<StoredJob> open = await ReadAsync(control, QueueNames.OpenJobs, cancel);
        foreach (StoredJob stored in open)
            await EndAsync(control, stored, result: null, CancellationToken.None);

        // Store the time of the cancellation last, so that every job that has started is older than it and stops.
        await StateEntries.SaveTimeAsync(control, StateEntries.CancelledName, time.UtcNow(), CancellationToken.None);
        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        bool keysWait = await control.PeekAsync(QueueNames.Requested, 1, 0, cancel) is [_];
        string[] goingOn = keysWait ? [WorkKind.Run, WorkKind.Keys] : [WorkKind.Run];
        await StateEntries.ForgetAsync(control, entries.Failures.ExceptBy(goingOn, failure => failure.Work), cancel);
        return [.. open.Select(stored => stored.Job.Id).Distinct()];
    }

    private static QueueItem ItemOf(StoredJob stored) =>
        new(stored.Item, [JsonSerializer.Serialize(stored, HostingJsonContext.Default.StoredJob)]);

    /// <summary>
    /// The lock is named after the job's kind and options, and not its id, because some databases keep a row or a file
    /// for every lock name.
    /// </summary>
    private static Task<bool> TryClaimAsync(IControlStore locked, StoredJob stored, CancellationToken cancel) =>
        locked.TryLockAsync($"job {Digest.Of([stored.Job.Kind, stored.Options])}", shared: false, cancel);

    private static Task<bool> MarkAsync(IControlStore control, StoredJob job, string state, CancellationToken cancel) =>
        control.ReplaceAsync(QueueNames.OpenJobs, ItemOf(job with { Job = job.Job with { State = state } }), cancel);

    /// <summary>
    /// The job id for a request of keys. Nothing is stored once the keys are loaded, so the id contains a digest which
    /// shows that this domain issued it.
    /// </summary>
    private string KeysJobOf(string item) => $"keys-{item}-{Digest.Of([files.Name, item])[..8]}";

    private Task<IControlStore> OpenAsync(ControlAccess access, CancellationToken cancel) =>
        controls.OpenAsync(files.RequireSynced(), access, cancel);

    /// <summary>Moves a job to the queue of ended jobs, and trims that queue.</summary>
    /// <param name="result">Null if the job was cancelled.</param>
    private async Task EndAsync(IControlStore control, StoredJob stored, DomainResult? result, CancellationToken cancel)
    {
        Job job = stored.Job with
        {
            State =
                result is null ? Job.Cancelled
                : result.Status == SyncStatus.Completed ? Job.Completed
                : Job.Failed,
            EndedAt = time.UtcNow(),
            ExitCode = result?.ExitCode,
            Message = result?.Error,
            Warnings = result?.Warnings ?? [],
        };
        string? json = result is null
            ? null
            : JsonSerializer.Serialize(result, result.GetType(), HostingJsonContext.Default);
        QueueItem ended = ItemOf(stored with { Job = job, Result = json, Setup = Setup });
        if (!await control.ReplaceAsync(QueueNames.EndedJobs, ended, cancel))
            await control.EnqueueAsync(QueueNames.EndedJobs, ended, cancel);
        await control.DequeueAsync(QueueNames.OpenJobs, [stored.Item], cancel);

        IReadOnlyList<QueueItem> all = await control.PeekAsync(QueueNames.EndedJobs, MaxListed, 0, cancel);
        await control.DequeueAsync(QueueNames.EndedJobs, [.. all.SkipLast(EndedKept).Select(item => item.Id)], cancel);
    }
}

using System.Text.Json;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>Stores what operators ask of one domain: jobs, keys, a pause. So it outlives a restart, and reaches every worker.</summary>
internal sealed class JobStore(DomainFiles files, ControlStoreFactory controls, TimeProvider time)
{
    private const int MaxListed = 1000;
    private const int EndedKept = 200;

    /// <summary>Oldest first.</summary>
    public static async Task<List<StoredJob>> ReadAsync(
        IControlStore control,
        string queue,
        CancellationToken cancel
    ) =>
        [
            .. from item in await control.PeekAsync(queue, MaxListed, 0, cancel)
            select JsonSerializer.Deserialize(item.Selectors[0], HostingJson.Default.StoredJob)!,
        ];

    /// <summary>A request that equals one which still waits is that one.</summary>
    /// <param name="shards">The options of each.</param>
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

        // A request that is dropped halfway would leave some of the shards.
        var job = new Job(QueueItem.NewId(), kind, Job.Waiting, time.UtcNow());
        foreach (StoredJob shard in shards.Select((options, i) => new StoredJob($"{job.Id}-{i:00}", job, options)))
            await control.EnqueueAsync(QueueNames.OpenJobs, ItemOf(shard), CancellationToken.None);
        return job.Id;
    }

    /// <summary>Stores keys for the next run to load.</summary>
    /// <returns>The id of a job that is completed once they are loaded, or in the error table.</returns>
    public async Task<string> AddKeysAsync(IReadOnlyList<string> selectors, CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Write, cancel);
        var item = new QueueItem(QueueItem.NewId(), selectors);
        await control.EnqueueAsync(QueueNames.Requested, item, cancel);
        return KeysJobOf(item.Id);
    }

    /// <summary>Newest first.</summary>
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

    /// <summary>Does a job under a lock of its own, which the death of its worker frees.</summary>
    /// <param name="work">Gives null if the job has to wait again.</param>
    /// <returns>False if another worker has the job, or it has ended.</returns>
    public async Task<bool> TryCarryOutAsync(StoredJob stored, Func<Task<DomainResult?>> work, CancellationToken cancel)
    {
        await using IControlStore claim = await OpenAsync(ControlAccess.Lock, cancel);
        if (!await TryClaimAsync(claim, stored, cancel) || !await MarkAsync(claim, stored, Job.Running, cancel))
            return false;

        DomainResult? result = await work();

        // The claim's connection has been idle for as long as the job took, and may be gone.
        using var farewell = new CancellationTokenSource(TimeSpan.FromSeconds(3), time);
        await using IControlStore control = await OpenAsync(ControlAccess.Write, farewell.Token);
        if (result is null)
            await MarkAsync(control, stored, Job.Waiting, farewell.Token);
        else if (await control.IsQueuedAsync(QueueNames.OpenJobs, stored.Item, farewell.Token))
            await EndAsync(control, stored, result, farewell.Token);
        return true;
    }

    /// <returns>Whether that changed anything.</returns>
    public async Task<bool> SetPausedAsync(bool isPaused, CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Write, cancel);
        if ((await StateEntries.ReadAsync(control, cancel)).Commands.PausedAt is not null == isPaused)
            return false;

        await StateEntries.SaveTimeAsync(control, StateEntries.PausedName, isPaused ? time.UtcNow() : null, cancel);
        return true;
    }

    /// <summary>Ends the open jobs, stops whatever works on the domain, and gives up on failed work other than runs and stored keys.</summary>
    /// <returns>The ids of the jobs.</returns>
    public async Task<IReadOnlyList<string>> CancelAsync(CancellationToken cancel)
    {
        await using IControlStore control = await OpenAsync(ControlAccess.Write, cancel);
        List<StoredJob> open = await ReadAsync(control, QueueNames.OpenJobs, cancel);
        foreach (StoredJob stored in open)
            await EndAsync(control, stored, result: null, CancellationToken.None);

        // Last, so that every job which has begun did so before it.
        await StateEntries.SaveTimeAsync(control, StateEntries.CancelledName, time.UtcNow(), CancellationToken.None);
        StateEntries entries = await StateEntries.ReadAsync(control, cancel);
        bool keysWait = await control.PeekAsync(QueueNames.Requested, 1, 0, cancel) is [_];
        string[] goingOn = keysWait ? [WorkKind.Run, WorkKind.Keys] : [WorkKind.Run];
        await StateEntries.ForgetAsync(control, entries.Failures.ExceptBy(goingOn, failure => failure.Work), cancel);
        return [.. open.Select(stored => stored.Job.Id).Distinct()];
    }

    private static QueueItem ItemOf(StoredJob stored) =>
        new(stored.Item, [JsonSerializer.Serialize(stored, HostingJson.Default.StoredJob)]);

    /// <summary>Named after what the job does, since some databases keep a row or a file for every lock's name.</summary>
    private static Task<bool> TryClaimAsync(IControlStore claim, StoredJob stored, CancellationToken cancel) =>
        claim.TryLockAsync($"job {Digest.Of([stored.Job.Kind, stored.Options])}", shared: false, cancel);

    private static Task<bool> MarkAsync(IControlStore control, StoredJob job, string state, CancellationToken cancel) =>
        control.ReplaceAsync(QueueNames.OpenJobs, ItemOf(job with { Job = job.Job with { State = state } }), cancel);

    /// <summary>Loaded keys leave no trace, so the id itself has to show that it was given for this domain.</summary>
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
        QueueItem ended = ItemOf(stored with { Job = job });
        if (!await control.ReplaceAsync(QueueNames.EndedJobs, ended, cancel))
            await control.EnqueueAsync(QueueNames.EndedJobs, ended, cancel);
        await control.DequeueAsync(QueueNames.OpenJobs, [stored.Item], cancel);

        IReadOnlyList<QueueItem> all = await control.PeekAsync(QueueNames.EndedJobs, MaxListed, 0, cancel);
        await control.DequeueAsync(QueueNames.EndedJobs, [.. all.SkipLast(EndedKept).Select(item => item.Id)], cancel);
    }
}

using SyncEngine.Control;
using SyncEngine.Hosting;

namespace SyncEngine.Server.Jobs;

/// <summary>
/// One piece of work on a domain that is queued or running in this worker: a stored job, or the firing of a schedule.
/// </summary>
/// <param name="options">The command's options as JSON, or null for the defaults.</param>
internal sealed class WorkItem(string domain, WorkKind kind, string? options = null)
{
    /// <summary>
    /// Work that has made no progress for this long is taken to be waiting for a lock or a server, and gives up its
    /// slot.
    /// </summary>
    private static readonly TimeSpan StallTime = TimeSpan.FromSeconds(2);

    /// <summary>Work that lasts longer than this counts as a scan.</summary>
    private static readonly TimeSpan ScanTime = TimeSpan.FromSeconds(10);

    private object? _progress;
    private DateTime _startedAt;
    private DateTime _progressedAt;
    private bool _isLong;

    public string Domain => domain;

    public WorkKind Kind => kind;

    public string? Options => options;

    public StoredJob? Stored { get; private init; }

    /// <summary>
    /// Work items of one domain with the same lock group run one at a time, since they would wait for each other's
    /// lock.
    /// </summary>
    public WorkKind LockGroup =>
        kind.Compares ? WorkKind.Verify
        : kind == WorkKind.Rebuild ? kind
        : WorkKind.Run;

    /// <summary>The names of the source's and the target's connections.</summary>
    public (string Source, string Target) Connections { get; set; }

    /// <summary>Whether the domain has never been loaded, so that a run will be a full load.</summary>
    public bool NeedsFirstLoad { get; set; }

    /// <summary>
    /// Whether the domain is failing or unreachable. The work will probably just wait, so it takes no slot until it
    /// makes progress.
    /// </summary>
    public bool IsDomainFailing { get; set; }

    public bool IsScan => _isLong || kind.ReadsEveryEntity || (kind == WorkKind.Run && NeedsFirstLoad);

    /// <summary>Whether the running work counts against <c>Sync:MaxJobs</c>.</summary>
    public bool HoldsSlot { get; private set; }

    public DateTime NotBefore { get; set; }

    public DomainRunner? Runner { get; set; }

    /// <summary>Completes with true when the work is done, or with false if the worker stops first.</summary>
    public TaskCompletionSource<bool> Ended { get; } = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public static WorkItem Of(string domain, StoredJob stored) =>
        new(domain, new(stored.Job.Kind), stored.Options) { Stored = stored };

    public bool IsSameAs(WorkItem other) =>
        (Domain, Kind, Options, Stored?.Item) == (other.Domain, other.Kind, other.Options, other.Stored?.Item);

    public void Start(DateTime now)
    {
        (_startedAt, _progressedAt) = (now, IsDomainFailing ? default : now);
        (_progress, _isLong, HoldsSlot, Runner) = (null, false, !IsDomainFailing, null);
    }

    /// <summary>Updates <see cref="HoldsSlot"/> and <see cref="IsScan"/> from the running work's progress.</summary>
    public void Observe(DateTime now, (long Scanned, RunCounts? Loaded)? progress)
    {
        bool hasBegun = progress is { Scanned: > 0 } or { Loaded.Written: > 0 } or { Loaded.Deleted: > 0 };
        if (hasBegun && !progress.Equals(_progress))
            (_progress, _progressedAt) = (progress, now);
        (HoldsSlot, _isLong) = (now - _progressedAt < StallTime, now - _startedAt > ScanTime);
    }
}

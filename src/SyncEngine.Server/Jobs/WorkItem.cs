using SyncEngine.Control;
using SyncEngine.Hosting;

namespace SyncEngine.Server.Jobs;

/// <summary>Something for the worker to do on a domain: a stored job, or a schedule's firing.</summary>
/// <param name="options">As JSON; null for the defaults.</param>
internal sealed class WorkItem(string domain, WorkKind kind, string? options = null)
{
    /// <summary>Work that has not moved for this long is waiting for something.</summary>
    private static readonly TimeSpan Stillness = TimeSpan.FromSeconds(2);

    /// <summary>A run that lasts this long is doing a scan.</summary>
    private static readonly TimeSpan Long = TimeSpan.FromSeconds(10);

    private object? _headway;
    private DateTime _startedAt;
    private DateTime _movedAt;
    private bool _isLong;

    public string Domain => domain;

    public WorkKind Kind => kind;

    public string? Options => options;

    public StoredJob? Stored { get; private init; }

    /// <summary>Work items of one domain with the same lock group run one at a time, since they would wait for each other's lock.</summary>
    public WorkKind LockGroup =>
        kind.Compares ? WorkKind.Verify
        : kind == WorkKind.Rebuild ? kind
        : WorkKind.Run;

    /// <summary>The source's and the target's connection.</summary>
    public (string Source, string Target) Route { get; set; }

    /// <summary>Whether the domain has a load or a refresh due.</summary>
    public bool OwesScan { get; set; }

    /// <summary>Whether the domain is failing, so that the errand will likely only wait.</summary>
    public bool IsSuspect { get; set; }

    public bool IsScan => _isLong || kind.ReadsEveryEntity || (kind == WorkKind.Run && OwesScan);

    public bool HoldsSlot { get; private set; }

    public DateTime NotBefore { get; set; }

    public DomainRunner? Runner { get; set; }

    /// <summary>True once it is done; false if the worker stops first.</summary>
    public TaskCompletionSource<bool> Ended { get; } = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public static WorkItem Of(string domain, StoredJob stored) =>
        new(domain, new(stored.Job.Kind), stored.Options) { Stored = stored };

    public bool IsSameAs(WorkItem other) =>
        (Domain, Kind, Options, Stored?.Item) == (other.Domain, other.Kind, other.Options, other.Stored?.Item);

    public void Start(DateTime now)
    {
        (_startedAt, _movedAt) = (now, IsSuspect ? default : now);
        (_headway, _isLong, HoldsSlot, Runner) = (null, false, !IsSuspect, null);
    }

    public void Observe(DateTime now)
    {
        if (
            Runner?.ProgressMarker is { } headway
            && headway is { Scanned: > 0 } or { Loaded.Written: > 0 } or { Loaded.Deleted: > 0 }
            && !headway.Equals(_headway)
        )
            (_headway, _movedAt) = (headway, now);
        (HoldsSlot, _isLong) = (now - _movedAt < Stillness, now - _startedAt > Long);
    }
}

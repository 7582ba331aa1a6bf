using SyncEngine.Hosting;

namespace SyncEngine.Server.Jobs;

/// <summary>Something for the worker to do on a domain: a stored job, or a schedule's firing.</summary>
/// <param name="kind">As in <see cref="Job.Kind"/>.</param>
/// <param name="options">As JSON; null for the defaults.</param>
internal sealed class WorkItem(string domain, string kind, string? options = null)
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

    public string Kind => kind;

    public string? Options => options;

    public StoredJob? Stored { get; private init; }

    /// <summary>Errands of one domain take turns within a lane, as their locks would make them.</summary>
    public string Lane =>
        kind switch
        {
            "verify" or "repair" => "compare",
            "rebuild" => kind,
            _ => "write",
        };

    /// <summary>The source's and the target's connection.</summary>
    public (string Source, string Target) Route { get; set; }

    /// <summary>Whether the domain has a load or a refresh due.</summary>
    public bool OwesScan { get; set; }

    /// <summary>Whether the domain is failing, so that the errand will likely only wait.</summary>
    public bool IsSuspect { get; set; }

    public bool IsScan => _isLong || kind is not ("run" or "keys" or "retry") || (kind == "run" && OwesScan);

    public bool HoldsSlot { get; private set; }

    public DateTime NotBefore { get; set; }

    public DomainRunner? Runner { get; set; }

    /// <summary>True once it is done; false if the worker stops first.</summary>
    public TaskCompletionSource<bool> Ended { get; } = new(TaskCreationOptions.RunContinuationsAsynchronously);

    public static WorkItem Of(string domain, StoredJob stored) =>
        new(domain, stored.Job.Kind, stored.Options) { Stored = stored };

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

namespace SyncEngine.Control;

/// <summary>
/// A kind of work on a domain, and what is true of all work of that kind. The name is stored with runs, jobs and failures.
/// Each shard of a backfill is a kind of its own, such as <c>shard 0/4</c>, so that its failure is stored separately.
/// </summary>
internal sealed record WorkKind(string Name)
{
    public static readonly WorkKind Run = new("run");
    public static readonly WorkKind Stream = new("stream");
    public static readonly WorkKind Keys = new("keys");
    public static readonly WorkKind Retry = new("retry");
    public static readonly WorkKind Backfill = new("backfill");
    public static readonly WorkKind PartialBackfill = new("partial backfill");
    public static readonly WorkKind Rebuild = new("rebuild");
    public static readonly WorkKind Verify = new("verify");
    public static readonly WorkKind Repair = new("repair");

    /// <summary>Whether the work loads the source's changes and moves the watermark.</summary>
    public bool FollowsChanges => this == Run || this == Stream;

    /// <summary>Whether the work loads a given list of keys and nothing else.</summary>
    public bool LoadsOnlyKeys => this == Keys || this == Retry;

    public bool Compares => this == Verify || this == Repair;

    public bool ReadsEveryEntity => this == Backfill || this == Rebuild || Compares;

    /// <summary>A pause stops only the work that writes to the target.</summary>
    public bool RunsWhilePaused => this == Verify;

    /// <summary>The kind under which a failure of this work is stored. A stream is a series of runs, so it fails as a run.</summary>
    public WorkKind FailureKind => this == Stream ? Run : this;

    public static implicit operator string(WorkKind kind) => kind.Name;
}

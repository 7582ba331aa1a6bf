using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Telemetry;

namespace SyncEngine.Hosting;

internal sealed record BackfillProgress(string Part, long Done, long? Total, DateTime UpdatedAt);

/// <summary>A kind of work whose last attempt failed, and that no later work has cleared.</summary>
internal sealed record FailedWork(string Work, DateTime At, string Message)
{
    public string? Code => CodedMessage.IdIn(Message);

    /// <summary><c>interrupted</c> if a signal or a crash stopped the work, and otherwise <c>failed</c>.</summary>
    public string Outcome => RunOutcomes.OfFailure(Message);
}

/// <summary>The source or the target of a domain, as <c>status</c> shows it.</summary>
/// <param name="Names">Its entries, its tables or its index.</param>
internal sealed record DomainEnd(string Connection, IReadOnlyList<string> Names);

/// <summary>The state of one domain, as <c>status</c> and the HTTP API report it.</summary>
internal record DomainStatus(string Domain)
{
    /// <summary>
    /// Each state other than <c>ok</c> and the condition under which it applies, the most serious first. Only this
    /// table decides a domain's state.
    /// </summary>
    private static readonly (string State, Func<DomainStatus, bool> Applies)[] Rules =
    [
        ("misconfigured", status => status.IsMisconfigured),
        ("unreachable", status => status.Error is not null),
        ("paused", status => status.PausedAt is not null),
        ("failing", status => status.Failures.Count > 0 || status.HasStoppedTables),
        ("errors", status => status.OpenErrors > 0),
        ("new", status => status is { Capture: not null, Watermark: null }),
        ("stale", status => status.StaleBecause is not null),
        ("drifted", status => status.Drifted > status.DriftedByErrors),
        ("lagging", status => status.IsLagging),
    ];

    public static IEnumerable<string> States => Rules.Select(rule => rule.State).Append("ok");

    /// <summary>The most serious state that applies. It is <c>ok</c> only if the engine knows of no problem.</summary>
    public string State => Troubles is [var gravest, ..] ? gravest : "ok";

    /// <summary>Every state that applies.</summary>
    public IReadOnlyList<string> Troubles => [.. Rules.Where(rule => rule.Applies(this)).Select(rule => rule.State)];

    /// <summary>
    /// Whether the domain needs no operator. Failed entities are retried, and a first load finishes, without one.
    /// </summary>
    public bool Healthy => Troubles.All(trouble => trouble is "errors" or "new");

    public DomainEnd? From { get; init; }

    public DomainEnd? To { get; init; }

    public DateTime? PausedAt { get; init; }

    /// <summary>The failures that have not been cleared, newest first.</summary>
    public IReadOnlyList<FailedWork> Failures { get; init; } = [];

    /// <summary>The accepted jobs that have not ended.</summary>
    public IReadOnlyList<Job> Jobs => [.. OpenJobs.GroupBy(part => part.Job.Id).Select(Job.Of)];

    public VerifyResult? LastVerify { get; init; }

    /// <summary>When <see cref="LastVerify"/> ended. Null if an earlier release stored it.</summary>
    public DateTime? LastVerifyAt { get; init; }

    /// <summary>How many errors were dismissed since every entity was last compared or loaded.</summary>
    public long Dismissed { get; init; }

    /// <summary>How long the last completed run took.</summary>
    public double? RunSeconds { get; init; }

    /// <summary>
    /// When the last full comparison that left no difference began. Null if there has been none since the binding
    /// changed.
    /// </summary>
    public DateTime? ProvedAt { get; init; }

    /// <summary>Why a refresh or a load is due.</summary>
    public string? StaleBecause { get; init; }

    /// <summary>The target tables that are stale, if the domain's other tables are not.</summary>
    public IReadOnlyList<string> StaleTables { get; init; } = [];

    /// <summary>In a copy of several tables, those that are not simply in step.</summary>
    public IReadOnlyList<TableStatus> Tables { get; init; } = [];

    /// <summary>How many entities still differed after the last full comparison.</summary>
    public long Drifted { get; init; }

    public string? Capture { get; init; }

    public RunRecord? LastRun { get; init; }

    public DateTime? LastSuccess { get; init; }

    public DateTime? Watermark { get; init; }

    /// <summary>
    /// The watermark of SPAR's engine, in the source's local time. It is shown until the first run takes it over.
    /// </summary>
    public string? InheritedWatermark { get; init; }

    public double? LagSeconds { get; init; }

    /// <summary>
    /// The open transaction that held the watermark back at the last run. It has been open since
    /// <see cref="Watermark"/>.
    /// </summary>
    public string? HeldBy { get; init; }

    /// <summary>Like <see cref="HeldBy"/>, but only while the source still has a transaction open from that time.</summary>
    public string? WaitsFor { get; init; }

    public long OpenErrors { get; init; }

    /// <summary>Whether requested keys wait to be loaded.</summary>
    public bool HasRequests { get; init; }

    public long? SlotBytes { get; init; }

    /// <summary>How the changes of each source table are detected, as of the last run.</summary>
    public IReadOnlyList<TableCoverage> Coverage { get; init; } = [];

    /// <summary>The kinds of change that the domain would not detect, each with its fix.</summary>
    public IReadOnlyList<string> Gaps { get; init; } = [];

    public IReadOnlyList<BackfillProgress> Backfills { get; init; } = [];

    /// <summary>The comparisons that are under way or were stopped: a refresh, an audit, a verification.</summary>
    public IReadOnlyList<BackfillProgress> Scans { get; init; } = [];

    /// <summary>The source's clock when the watermark was last moved.</summary>
    internal DateTime? WatermarkTakenAt { get; init; }

    /// <summary>Whether the last run left out a table. A stream goes on beside such a table, and so stores no failure.</summary>
    internal bool HasStoppedTables { get; init; }

    internal bool IsMisconfigured { get; init; }

    /// <summary>Whether a run is overdue.</summary>
    internal bool IsLagging { get; init; }

    /// <summary>
    /// How many of the differing entities are in the error table. Those are reported as errors, and not as drift.
    /// </summary>
    internal long DriftedByErrors { get; init; }

    internal IReadOnlyList<StoredJob> OpenJobs { get; init; } = [];

    /// <summary>Whether a scan is waiting for the next run: a scan that was stopped, or an audit that is due.</summary>
    internal bool AwaitsRun { get; init; }

    /// <summary>Why the status could not be read.</summary>
    public string? Error { get; init; }
}

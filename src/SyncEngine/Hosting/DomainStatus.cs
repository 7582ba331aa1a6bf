using SyncEngine.Binding;
using SyncEngine.Control;

namespace SyncEngine.Hosting;

internal sealed record BackfillProgress(string Part, long Done, long? Total, DateTime UpdatedAt);

/// <summary>A kind of work whose last try failed, and that nothing since has made up for.</summary>
internal sealed record FailedWork(string Work, DateTime At, string Message);

/// <summary>One end of a domain.</summary>
/// <param name="Names">Its entries, tables or index.</param>
internal sealed record DomainEnd(string Connection, IReadOnlyList<string> Names);

internal record DomainStatus(string Domain)
{
    /// <summary>Every state but <c>ok</c>, the gravest first, and when it applies. Nothing else decides a domain's state.</summary>
    private static readonly (string State, Func<DomainStatus, bool> Applies)[] Rules =
    [
        ("misconfigured", status => status.IsMisconfigured),
        ("unreachable", status => status.Error is not null),
        ("paused", status => status.PausedAt is not null),
        ("failing", status => status.Failures.Count > 0),
        ("errors", status => status.OpenErrors > 0),
        ("new", status => status is { Capture: not null, Watermark: null }),
        ("stale", status => status.StaleBecause is not null),
        ("drifted", status => status.Drifted > status.DriftedByErrors),
        ("lagging", status => status.IsLagging),
    ];

    public static IEnumerable<string> States => Rules.Select(rule => rule.State).Append("ok");

    /// <summary>The gravest thing that is known. It is <c>ok</c> only if the engine knows of nothing that could be wrong.</summary>
    public string State => Troubles is [var gravest, ..] ? gravest : "ok";

    /// <summary>Every state that applies.</summary>
    public IReadOnlyList<string> Troubles => [.. Rules.Where(rule => rule.Applies(this)).Select(rule => rule.State)];

    /// <summary>Failed entities are retried, and a first load ends, with no operator.</summary>
    public bool Healthy => Troubles.All(trouble => trouble is "errors" or "new");

    public DomainEnd? From { get; init; }

    public DomainEnd? To { get; init; }

    public DateTime? PausedAt { get; init; }

    /// <summary>Newest first.</summary>
    public IReadOnlyList<FailedWork> Failures { get; init; } = [];

    /// <summary>The accepted jobs that have not ended.</summary>
    public IReadOnlyList<Job> Jobs => [.. OpenJobs.GroupBy(part => part.Job.Id).Select(Job.Of)];

    public VerifyResult? LastVerify { get; init; }

    /// <summary>How long the last completed run took.</summary>
    public double? RunSeconds { get; init; }

    /// <summary>When the last whole comparison began that left no difference; null if there is none for the present binding.</summary>
    public DateTime? ProvedAt { get; init; }

    /// <summary>Why a refresh or a load is due.</summary>
    public string? StaleBecause { get; init; }

    /// <summary>How many entities the last whole comparison left different.</summary>
    public long Drifted { get; init; }

    public string? Capture { get; init; }

    public RunRecord? LastRun { get; init; }

    public DateTime? LastSuccess { get; init; }

    public DateTime? Watermark { get; init; }

    /// <summary>Where SPAR's engine left off, in the source's local time, until the first run takes it over.</summary>
    public string? InheritedWatermark { get; init; }

    public double? LagSeconds { get; init; }

    /// <summary>What held the watermark back at the last run. It has done so since <see cref="Watermark"/>.</summary>
    public string? HeldBy { get; init; }

    public long OpenErrors { get; init; }

    /// <summary>Whether requested keys wait to be loaded.</summary>
    public bool HasRequests { get; init; }

    public long? SlotBytes { get; init; }

    /// <summary>How the changes of each table that the domain reads are seen, as its last run found.</summary>
    public IReadOnlyList<TableCoverage> Coverage { get; init; } = [];

    /// <summary>The ways in which the target can fall behind unnoticed, each with its fix.</summary>
    public IReadOnlyList<string> Gaps { get; init; } = [];

    public IReadOnlyList<BackfillProgress> Backfills { get; init; } = [];

    /// <summary>The comparisons that are under way or were stopped: a refresh, an audit, a verification.</summary>
    public IReadOnlyList<BackfillProgress> Scans { get; init; } = [];

    internal bool IsMisconfigured { get; init; }

    /// <summary>Whether a run is overdue.</summary>
    internal bool IsLagging { get; init; }

    /// <summary>How many of those that differ are in the error table, which speaks for them.</summary>
    internal long DriftedByErrors { get; init; }

    internal IReadOnlyList<StoredJob> OpenJobs { get; init; } = [];

    /// <summary>Whether a scan waits for a run: one that was stopped, or an audit whose period is over.</summary>
    internal bool AwaitsRun { get; init; }

    /// <summary>Why the status could not be read.</summary>
    public string? Error { get; init; }
}

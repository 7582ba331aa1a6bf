using SyncEngine.Control;
using SyncEngine.Hosting;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Cli.Output;

/// <summary>Formats the result of <c>status</c> for the terminal: one domain in detail, or several as a table.</summary>
internal static class StatusText
{
    private const int MaxGaps = 3;
    private const int MaxTables = 10;
    private const int NoteWidth = 70;

    public static string Time(DateTime? time) => $"{time:yyyy-MM-dd HH:mm:ssK}";

    /// <summary>One line for each domain, with the most serious states first, under a summary.</summary>
    public static IEnumerable<string> Table(IReadOnlyList<DomainStatus> domains)
    {
        List<string> states = [.. DomainStatus.States];
        DomainStatus[] sorted = [.. domains.OrderBy(status => states.IndexOf(status.State))];
        int width = domains.Select(status => status.Domain.Length).DefaultIfEmpty().Max();
        IEnumerable<string> counts = sorted
            .CountBy(status => status.State)
            .Select(count => $"{count.Value} {count.Key}");
        return
        [
            $"{Plural.Of(domains.Count, "domain")}: {string.Join(", ", counts)}",
            .. sorted.Select(status =>
                $"  {status.Domain.PadRight(width)}  {status.State, -13}  {Lag(status), -16}  {ValueText.Abbreviate(Note(status), NoteWidth)}".TrimEnd()
            ),
            "For details, name a domain or add --verbose.",
        ];
    }

    public static IEnumerable<string> Details(DomainStatus status, bool isVerbose)
    {
        yield return status.Domain;
        yield return $"  state        {string.Join("; ", status.Troubles.DefaultIfEmpty("ok").Select(state => Explain(state, status)))}";
        foreach (FailedWork failure in status.Failures)
            yield return $"  {failure.Outcome.PadRight(12)} {failure.Work}, at {Time(failure.At)}: {failure.Message}";
        foreach (TableStatus table in status.Tables.Take(isVerbose ? int.MaxValue : MaxTables))
            yield return $"  table        {table.Table}, {table.State}: {table.Detail}";
        if (!isVerbose && status.Tables.Count > MaxTables)
            yield return $"  table        {status.Tables.Count - MaxTables:N0} more; --verbose shows them.";
        foreach (Job job in status.Jobs)
            yield return $"  job          {job.Kind}, {job.State}, accepted at {Time(job.AcceptedAt)}";
        yield return $"  proved at    {(status.ProvedAt is null ? "not yet" : Time(status.ProvedAt))}";
        if (status.Dismissed > 0)
            yield return $"  dismissed    {Dismissed(status)}";
        yield return $"  last run     {(status.LastRun is { } run ? Describe(run) : "none")}";
        yield return $"  watermark    {Watermark(status)}";
        if (status.WaitsFor is not null)
            yield return $"  held back by {status.WaitsFor}, since {Time(status.Watermark)}";
        yield return $"  open errors  {status.OpenErrors:N0}";
        if (status.SlotBytes is long bytes)
            yield return $"  slot retains {bytes / 1048576.0:N1} MB of log";
        foreach (BackfillProgress part in status.Backfills)
            yield return $"  backfill     {Describe(part)}";
        foreach (BackfillProgress part in status.Scans)
            yield return $"  comparison   {Describe(part)}";
        foreach (string line in ResultText.CoverageLines(status.Coverage, isVerbose))
            yield return $"  reads        {line}";
        foreach (string gap in status.Gaps.Take(isVerbose ? int.MaxValue : MaxGaps))
            yield return $"  gap          {gap}";
        if (!isVerbose && status.Gaps.Count > MaxGaps)
            yield return $"  gap          {status.Gaps.Count - MaxGaps:N0} more; --verbose shows them.";
    }

    private static string Lag(DomainStatus status) =>
        status.LagSeconds is double lag ? $"lag {ProgressDisplay.Span(TimeSpan.FromSeconds(lag))}" : "";

    private static string Watermark(DomainStatus status) =>
        status switch
        {
            { LagSeconds: not null } => $"{Time(status.Watermark)}, {Lag(status)}",
            { InheritedWatermark: { } inherited } => $"{inherited}, inherited",
            _ => "none; the next run loads everything",
        };

    private static string Dismissed(DomainStatus status) =>
        $"{Plural.Of(status.Dismissed, "dismissed error")}; the target may differ for those";

    private static string Note(DomainStatus status) =>
        status switch
        {
            { Error: { } error } => error,
            { State: "failing" or "misconfigured", Failures: [var last, ..] } => last.Message,
            { State: "failing", Tables: [var stopped, ..] } => $"{stopped.Table} is stopped: {stopped.Detail}",
            { State: "errors" } => $"{status.OpenErrors:N0} in the error table",
            { State: "ok", Dismissed: > 0 } => Dismissed(status),
            { State: "ok", Gaps.Count: > 0 } => $"{Plural.Of(status.Gaps.Count, "kind")} of change not seen",
            _ => Explain(status.State, status)[status.State.Length..].TrimStart(':', ' '),
        };

    private static string Explain(string state, DomainStatus status) =>
        state switch
        {
            "paused" => $"paused since {Time(status.PausedAt)}",
            "stale" when status.StaleTables.Count > 0 =>
                $"stale: {string.Join(", ", status.StaleTables)}, since {status.StaleBecause}",
            "stale" => $"stale: {status.StaleBecause}",
            "drifted" => $"drifted: {Plural.Entities(status.Drifted)} found different",
            "lagging" => "lagging: a run is overdue",
            "misconfigured" => "misconfigured: `syncengine check` says why",
            _ => state,
        };

    private static string Describe(RunRecord run) =>
        $"{char.ToUpperInvariant(run.Outcome[0])}{run.Outcome[1..]} ({run.Kind}, {Time(run.Start)}); "
        + $"{run.Written:N0} written, {run.Deleted:N0} deleted, {run.Failed:N0} failed{(run.Message is null ? "" : $". {run.Message}")}";

    private static string Describe(BackfillProgress part) =>
        $"{part.Part}: {part.Done:N0}{(part.Total is null ? "" : $" of {part.Total:N0}")} entities done, at {Time(part.UpdatedAt)}";
}

using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine status</c>: prints each domain's state, last run, watermark and open errors.</summary>
internal static class StatusCommand
{
    public static Command Create(Terminal terminal) =>
        new DomainCommand(
            "status",
            "Each domain's state, last run, watermark, lag and open errors.",
            terminal,
            [],
            call =>
                call.ReportEachAsync(
                    files => call.Engine.StatusOf(files).ReadAsync(call.Cancel),
                    (domain, error) =>
                        new DomainStatus(domain)
                        {
                            Error = error.WithCode(),
                            IsMisconfigured = error is ConfigurationException,
                        },
                    Lines
                )
        );

    public static string Time(DateTime? time) => $"{time:yyyy-MM-dd HH:mm:ssK}";

    private static IEnumerable<string> Lines(DomainStatus status)
    {
        yield return status.Domain;
        yield return $"  state        {string.Join("; ", status.Troubles.DefaultIfEmpty("ok").Select(state => Explain(state, status)))}";
        foreach (FailedWork failure in status.Failures)
            yield return $"  failed       {failure.Work}, at {Time(failure.At)}: {failure.Message}";
        foreach (Job job in status.Jobs)
            yield return $"  job          {job.Kind}, {job.State}, accepted at {Time(job.AcceptedAt)}";
        yield return $"  proved at    {(status.ProvedAt is null ? "not yet" : Time(status.ProvedAt))}";
        yield return status.LastRun is { } run
            ? $"  last run     {run.Status} ({run.Kind}, {Time(run.Start)}); {run.Written:N0} written, {run.Deleted:N0} deleted, {run.Failed:N0} failed{(run.Message is null ? "" : $". {run.Message}")}"
            : "  last run     none";
        yield return status.LagSeconds is double lag
            ? $"  watermark    {Time(status.Watermark)}, lag {ProgressDisplay.Span(TimeSpan.FromSeconds(lag))}"
        : status.InheritedWatermark is { } inherited ? $"  watermark    {inherited}, inherited"
        : "  watermark    none; the next run loads everything";
        if (status.HeldBy is not null)
            yield return $"  held back by {status.HeldBy}, since {Time(status.Watermark)}";
        yield return $"  open errors  {status.OpenErrors:N0}";
        if (status.SlotBytes is long bytes)
            yield return $"  slot retains {bytes / 1048576.0:N1} MB of log";
        foreach (BackfillProgress part in status.Backfills)
            yield return $"  backfill     {Line(part)}";
        foreach (BackfillProgress part in status.Scans)
            yield return $"  comparison   {Line(part)}";
        foreach (string line in ResultText.CoverageLines(status.Coverage))
            yield return $"  reads        {line}";
        foreach (string gap in status.Gaps)
            yield return $"  gap          {gap}";
    }

    private static string Explain(string state, DomainStatus status) =>
        state switch
        {
            "paused" => $"paused since {Time(status.PausedAt)}",
            "stale" => $"stale: {status.StaleBecause}",
            "drifted" => $"drifted: {status.Drifted:N0} entities differ",
            "lagging" => "lagging: a run is overdue",
            _ => state,
        };

    private static string Line(BackfillProgress part) =>
        $"{part.Part}: {part.Done:N0}{(part.Total is null ? "" : $" of {part.Total:N0}")} at {Time(part.UpdatedAt)}";
}

using Microsoft.Extensions.Logging;
using SyncEngine.Telemetry;

namespace SyncEngine.Cli.Output;

/// <summary>
/// Shows a scan's progress, rate and time left: as a bar on a terminal, and otherwise as a log line every two seconds.
/// </summary>
internal sealed class ProgressDisplay(Terminal terminal, ILogger logger, TimeProvider time) : IProgress<LoadProgress>
{
    public const string ClearLine = "\r\e[K";

    private const int BarWidth = 20;

    private (long Time, long Done)? _first;
    private long _shown;

    private TimeSpan Interval => TimeSpan.FromSeconds(terminal.IsInteractive ? 0.1 : 2);

    public static string Span(TimeSpan span) =>
        span.TotalMinutes < 1 ? $"{span.TotalSeconds:0} s"
        : span.TotalHours < 1 ? $"{span.Minutes} min {span.Seconds} s"
        : span.TotalDays < 2 ? $"{(int)span.TotalHours} h {span.Minutes} min"
        : $"{span.Days} days";

    public void Report(LoadProgress value)
    {
        if (value.IsFinished && _first is not null && terminal.IsInteractive)
            terminal.Error.Write(ClearLine);
        if (value.IsFinished || _first is not { } first)
        {
            // The rate is measured from the first report, because a resumed load starts with entities that an earlier
            // run loaded.
            _first = value.IsFinished ? null : (_shown = time.GetTimestamp(), value.Done);
            return;
        }

        if (time.GetElapsedTime(_shown) < Interval)
            return;

        _shown = time.GetTimestamp();
        double rate = (value.Done - first.Done) / time.GetElapsedTime(first.Time).TotalSeconds;
        long? total = value.Total is long estimate ? Math.Max(estimate, value.Done) : null;
        string text =
            $"{value.Done:N0}{(total is null ? "" : $" of {total:N0}")}, {rate:N0}/s{(total is null || rate <= 0 ? "" : $", {Span(TimeSpan.FromSeconds((total.Value - value.Done) / rate))} left")}";
        int filled = total > 0 ? (int)(value.Done * BarWidth / total) : 0;
        if (terminal.IsInteractive)
            terminal.Error.Write(
                $"{ClearLine}{value.Domain} {(total is null ? "" : $"[{new string('#', filled)}{new string('.', BarWidth - filled)}] ")}{text}"
            );
        else
            logger.Step(value.Domain, text);
    }
}

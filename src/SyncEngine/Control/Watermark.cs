using System.Text.Json.Serialization;
using SyncEngine.Sources;

namespace SyncEngine.Control;

/// <summary>The source time before which every change is either loaded or in the error table.</summary>
/// <param name="SourceTime">The source's clock when this was read; with <paramref name="WorkerTime"/>, it shows a clock that is set back.</param>
/// <param name="Offset">The database's offset from UTC when this was read.</param>
internal sealed record Watermark(
    [property: JsonPropertyName("time")] DateTime Time,
    [property: JsonPropertyName("source_time")] DateTime SourceTime,
    [property: JsonPropertyName("worker_time")] DateTime WorkerTime,
    [property: JsonPropertyName("offset")] TimeSpan Offset
)
{
    /// <summary>No clock moves by more at one change of daylight saving time.</summary>
    private static readonly TimeSpan LargestShift = TimeSpan.FromHours(3);

    /// <summary>What keeps <see cref="Time"/> behind <see cref="SourceTime"/>.</summary>
    [JsonPropertyName("held_by")]
    public string? HeldBy { get; init; }

    /// <summary>The source's <see cref="SourceClock.Position"/> when this was read.</summary>
    [JsonPropertyName("position")]
    public long? Position { get; init; }

    /// <summary>The target and the log, as version 0.1 named them. It is read only to adopt that version's state.</summary>
    [JsonPropertyName("identity")]
    public string Identity { get; init; } = "";

    /// <summary>Version 0.1's record of the definition at the last full load.</summary>
    [JsonPropertyName("fingerprint")]
    public string Fingerprint { get; init; } = "";

    /// <summary>Version 0.1's record that the target held entities which did not come from the engine.</summary>
    [JsonPropertyName("has_foreign")]
    public bool HasForeign { get; init; }

    /// <summary>A transaction that is still open may yet commit rows stamped with its start, so the watermark stops there.</summary>
    public static Watermark At(SourceClock clock, DateTime workerTime, Watermark? previous)
    {
        var mark = new Watermark(clock.Now, clock.Now, workerTime, clock.Offset) { Position = clock.Position };
        if (clock.OldestOpen is not { } open)
            return mark;

        DateTime held = open.Since ?? previous?.Time ?? ChangeWindow.Beginning;
        TimeSpan lowest = previous?.Offset < clock.Offset ? previous.Offset : clock.Offset;
        return held < clock.Now ? mark with { Time = held, Offset = lowest, HeldBy = open.Description } : mark;
    }

    /// <summary>Where to look for every change made since this watermark.</summary>
    /// <param name="zone">The domain's <c>time_zone</c>.</param>
    public ChangeWindow Window(SourceClock clock, DateTime workerTime, TimeSpan overlap, TimeZoneInfo? zone)
    {
        // If less time has passed at the source than here, its clock was set back, and stamps with it.
        TimeSpan slip = (workerTime - WorkerTime) - (clock.Now - SourceTime);
        DateTime since = Time - overlap - (slip > TimeSpan.FromSeconds(1) ? slip : TimeSpan.Zero);
        if (since < ChangeWindow.Beginning)
            since = ChangeWindow.Beginning;

        // Local time repeats when clocks go back, so a later change can have an earlier stamp. The lowest offset covers both.
        List<TimeSpan> offsets = zone is null ? [Offset, clock.Offset] : [];
        if ((zone ?? clock.Zone) is { } rules)
            offsets.AddRange(
                rules.GetUtcOffset(since),
                rules.GetUtcOffset(since + LargestShift < clock.Now ? since + LargestShift : clock.Now)
            );
        return new(since, offsets.Min());
    }
}

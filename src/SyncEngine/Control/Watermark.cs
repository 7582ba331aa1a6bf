using System.Text.Json.Serialization;
using SyncEngine.Sources;

namespace SyncEngine.Control;

/// <summary>The source time before which every change is either loaded or in the error table.</summary>
/// <param name="SourceTime">
/// The source's clock when the watermark was taken. Together with <paramref name="WorkerTime"/>, it reveals a source
/// clock that has been set back.
/// </param>
/// <param name="Offset">The database's offset from UTC when the watermark was taken.</param>
internal sealed record Watermark(
    [property: JsonPropertyName("time")] DateTime Time,
    [property: JsonPropertyName("source_time")] DateTime SourceTime,
    [property: JsonPropertyName("worker_time")] DateTime WorkerTime,
    [property: JsonPropertyName("offset")] TimeSpan Offset
)
{
    /// <summary>An upper bound on how far a clock moves at one change of daylight saving time.</summary>
    private static readonly TimeSpan LargestShift = TimeSpan.FromHours(3);

    /// <summary>Describes the open transaction that keeps <see cref="Time"/> behind <see cref="SourceTime"/>.</summary>
    [JsonPropertyName("held_by")]
    public string? HeldBy { get; init; }

    /// <summary>The source's <see cref="SourceClock.Position"/> when the watermark was taken.</summary>
    [JsonPropertyName("position")]
    public long? Position { get; init; }

    /// <summary>
    /// How release 0.1.0 identified the target and the log. It is read only to take over that release's state.
    /// </summary>
    [JsonPropertyName("identity")]
    public string Identity { get; init; } = "";

    /// <summary>The fingerprint of the domain's files at the last full load, as release 0.1.0 stored it.</summary>
    [JsonPropertyName("fingerprint")]
    public string Fingerprint { get; init; } = "";

    /// <summary>Set by release 0.1.0 if the target held entities that the engine had not written.</summary>
    [JsonPropertyName("has_foreign")]
    public bool HasForeign { get; init; }

    /// <summary>
    /// Returns the watermark for a reading of the source's clock. A transaction that is still open may later commit
    /// rows that are stamped with its start time, so the watermark is held at that time.
    /// </summary>
    public static Watermark At(SourceClock clock, DateTime workerTime, Watermark? previous)
    {
        var mark = new Watermark(clock.Now, clock.Now, workerTime, clock.Offset) { Position = clock.Position };
        if (clock.OldestOpen is not { } open)
            return mark;

        DateTime held = open.Since ?? previous?.Time ?? ChangeWindow.Beginning;
        TimeSpan lowest = previous?.Offset < clock.Offset ? previous.Offset : clock.Offset;
        return held < clock.Now ? mark with { Time = held, Offset = lowest, HeldBy = open.Description } : mark;
    }

    /// <summary>
    /// Returns the range of stamps to search in order to find every change made since this watermark.
    /// </summary>
    /// <param name="zone">The domain's <c>time_zone</c>.</param>
    public ChangeWindow Window(SourceClock clock, DateTime workerTime, TimeSpan overlap, TimeZoneInfo? zone)
    {
        // If less time has passed at the source than on this machine, the source's clock was set back. New rows then
        // have earlier stamps, so the window has to start earlier.
        TimeSpan clockSetBack = (workerTime - WorkerTime) - (clock.Now - SourceTime);
        DateTime since = Time - overlap - (clockSetBack > TimeSpan.FromSeconds(1) ? clockSetBack : TimeSpan.Zero);
        if (since < ChangeWindow.Beginning)
            since = ChangeWindow.Beginning;

        // Local time repeats when daylight saving time ends, so a later change can have an earlier stamp. Using the
        // lowest offset covers both occurrences.
        List<TimeSpan> offsets = zone is null ? [Offset, clock.Offset] : [];
        if ((zone ?? clock.Zone) is { } rules)
            offsets.AddRange(
                rules.GetUtcOffset(since),
                rules.GetUtcOffset(since + LargestShift < clock.Now ? since + LargestShift : clock.Now)
            );
        return new(since, offsets.Min());
    }
}

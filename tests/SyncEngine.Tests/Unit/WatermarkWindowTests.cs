using System.Globalization;
using SyncEngine.Control;
using SyncEngine.Sources;

namespace SyncEngine.Tests.Unit;

public sealed class WatermarkWindowTests
{
    private static readonly DateTime Noon = Utc("2026-06-01 12:00");

    [Theory]
    [InlineData(null, 0)]
    [InlineData(-90, -90)]
    [InlineData(30, 0)]
    public void The_watermark_stops_at_the_oldest_open_transaction(int? openedAt, int expected)
    {
        OpenTransaction open = openedAt is int seconds ? new("pid 7", Noon.AddSeconds(seconds)) : null;

        var watermark = Watermark.At(new(Noon, TimeSpan.Zero) { OldestOpen = open }, Noon, previous: null);

        Assert.Equal(Noon.AddSeconds(expected), watermark.Time);
        Assert.Equal(expected < 0 ? "pid 7" : null, watermark.HeldBy);
    }

    [Fact]
    public void A_transaction_of_unknown_age_keeps_the_previous_watermark()
    {
        var clock = new SourceClock(Noon, TimeSpan.Zero) { OldestOpen = new("hidden", null) };

        Assert.Equal(Noon.AddHours(-1), Watermark.At(clock, Noon, At(Noon.AddHours(-1))).Time);
        Assert.Equal(ChangeWindow.Beginning, Watermark.At(clock, Noon, previous: null).Time);
    }

    [Theory]
    [InlineData(60, 60, -5)]
    [InlineData(59.5, 60, -5)]
    [InlineData(20, 60, -45)]
    [InlineData(-3600, 60, -3665)]
    [InlineData(600, 60, -5)]
    public void The_window_also_covers_the_time_by_which_the_source_clock_was_set_back(
        double atSource,
        double atWorker,
        double expected
    )
    {
        var clock = new SourceClock(Noon.AddSeconds(atSource), TimeSpan.Zero);

        ChangeWindow window = At(Noon).Window(clock, Noon.AddSeconds(atWorker), TimeSpan.FromSeconds(5), zone: null);

        Assert.Equal(Noon.AddSeconds(expected), window.Since);
    }

    /// <summary>In Vancouver, clocks went forward at 10:00 UTC on 9 March 2025, and back at 09:00 UTC on 2 November.</summary>
    [Theory]
    [InlineData("2025-07-01 12:00", "2025-07-01 12:10", -7)]
    [InlineData("2025-11-02 08:50", "2025-11-02 08:55", -7)]
    [InlineData("2025-11-02 08:50", "2025-11-02 09:10", -8)]
    [InlineData("2025-03-09 09:50", "2025-03-09 10:10", -8)]
    [InlineData("2025-10-01 12:00", "2025-12-01 12:00", -7)]
    public void Stamps_with_no_zone_are_searched_from_the_lowest_local_time_they_can_have(
        string last,
        string now,
        int offset
    )
    {
        var zone = TimeZoneInfo.FindSystemTimeZoneById("America/Vancouver");

        ChangeWindow window = At(Utc(last)).Window(new(Utc(now), TimeSpan.Zero), Utc(now), TimeSpan.Zero, zone);

        Assert.Equal(Utc(last).AddHours(offset).Ticks, window.Local.Ticks);
    }

    [Theory]
    [InlineData(2, 1)]
    [InlineData(1, 2)]
    public void With_no_named_zone_the_lower_of_the_two_offsets_is_used(int before, int now)
    {
        Watermark last = At(Noon) with { Offset = TimeSpan.FromHours(before) };

        Assert.Equal(
            TimeSpan.FromHours(1),
            last.Window(new(Noon, TimeSpan.FromHours(now)), Noon, TimeSpan.Zero, null).Offset
        );
    }

    private static Watermark At(DateTime time) => new(time, time, time, TimeSpan.Zero);

    private static DateTime Utc(string text) =>
        DateTime.SpecifyKind(DateTime.Parse(text, CultureInfo.InvariantCulture), DateTimeKind.Utc);
}

namespace SyncEngine.Values;

/// <summary>What the times that have no zone mean, on either side.</summary>
internal sealed record TimeZonePair(TimeZoneInfo Source, TimeZoneInfo Target)
{
    public static readonly TimeZonePair Utc = new(TimeZoneInfo.Utc, TimeZoneInfo.Utc);
}

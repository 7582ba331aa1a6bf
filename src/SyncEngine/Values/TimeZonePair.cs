namespace SyncEngine.Values;

/// <summary>The time zones of the source and of the target, used to interpret timestamps that have no zone.</summary>
internal sealed record TimeZonePair(TimeZoneInfo Source, TimeZoneInfo Target)
{
    public static readonly TimeZonePair Utc = new(TimeZoneInfo.Utc, TimeZoneInfo.Utc);
}

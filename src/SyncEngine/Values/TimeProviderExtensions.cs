namespace SyncEngine.Values;

/// <summary>Reads a <see cref="TimeProvider"/>'s time as a UTC <see cref="DateTime"/>.</summary>
internal static class TimeProviderExtensions
{
    public static DateTime UtcNow(this TimeProvider time) => time.GetUtcNow().UtcDateTime;
}

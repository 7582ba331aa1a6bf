using SyncEngine.Values;

namespace SyncEngine.Sql.Connections;

/// <summary>
/// Converts a time from a catalog or a control table. SQLite returns it as text, and other databases as a time.
/// </summary>
internal static class StoredTimeParser
{
    /// <summary>The time as it is stored, without converting between time zones.</summary>
    public static DateTime? Local(object? value) =>
        value is string text ? ValueText.ParseTime(text) : value as DateTime?;

    public static DateTime? Utc(object? value) =>
        Local(value) is { } time ? DateTime.SpecifyKind(time, DateTimeKind.Utc) : null;
}

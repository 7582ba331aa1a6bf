namespace SyncEngine.Configuration;

/// <summary>The per-user cache folder, for files that only save time, such as compiled transforms.</summary>
internal static class CacheFolder
{
    /// <returns>The folder's path. Null if it cannot be created, as for a user with no home directory.</returns>
    public static string? Open()
    {
        string home =
            Environment.GetEnvironmentVariable("XDG_CACHE_HOME") is { Length: > 0 } given ? given
            : OperatingSystem.IsWindows() ? Environment.GetFolderPath(Environment.SpecialFolder.LocalApplicationData)
            : Path.Combine(Environment.GetFolderPath(Environment.SpecialFolder.UserProfile), ".cache");
        try
        {
            return Path.IsPathRooted(home)
                ? Directory.CreateDirectory(Path.Combine(home, "syncengine")).FullName
                : null;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }
}

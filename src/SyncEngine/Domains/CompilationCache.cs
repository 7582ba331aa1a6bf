using System.Security.Cryptography;
using SyncEngine.Configuration;
using SyncEngine.Values;

namespace SyncEngine.Domains;

/// <summary>
/// Keeps compiled transforms in the user's cache folder, because the C# compiler takes longer to start than most runs
/// take.
/// </summary>
internal static class CompilationCache
{
    public static byte[]? GetOrAdd(string fingerprint, Func<byte[]?> compile)
    {
        string? path = PathOf(fingerprint);
        if (Read(path) is { } cached)
            return cached;

        byte[]? image = compile();
        if (image is not null && path is not null)
            Write(path, image);
        return image;
    }

    private static string? PathOf(string fingerprint)
    {
        string name = Digest.Of([
            fingerprint,
            typeof(CompilationCache).Module.ModuleVersionId.ToString(),
            Environment.Version.ToString(),
        ]);
        return CacheFolder.Open() is { } folder ? Path.Combine(folder, name + ".bin") : null;
    }

    // The cache only saves time. If its file is damaged, missing or cannot be written, the transforms are compiled
    // again.
    private static byte[]? Read(string? path)
    {
        try
        {
            byte[] file = File.Exists(path) ? File.ReadAllBytes(path) : [];
            byte[] image = file[Math.Min(file.Length, SHA256.HashSizeInBytes)..];
            return file.AsSpan().StartsWith(SHA256.HashData(image)) ? image : null;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            return null;
        }
    }

    private static void Write(string path, byte[] image)
    {
        try
        {
            File.WriteAllBytes(path, [.. SHA256.HashData(image), .. image]);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException) { }
    }
}

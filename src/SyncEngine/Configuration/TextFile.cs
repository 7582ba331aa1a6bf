using System.Text;
using System.Text.Unicode;
using SyncEngine.Telemetry;

namespace SyncEngine.Configuration;

/// <summary>Reads users' text files, in whatever encoding and line endings they were saved.</summary>
internal static class TextFile
{
    public const int MaxBytes = 4 * 1024 * 1024;

    /// <summary>
    /// The path as shown in messages: relative if it is under the current directory, and otherwise unchanged.
    /// </summary>
    public static string Display(string path) =>
        Path.GetRelativePath(Environment.CurrentDirectory, path) is var relative
        && !relative.StartsWith("..", StringComparison.Ordinal)
            ? relative
            : path;

    /// <summary>Finds a file by a name in any letter case, since folders move between Windows and Linux.</summary>
    public static string? Find(string folder, string name)
    {
        string path = Path.Combine(folder, name.Replace('\\', '/'));
        if (File.Exists(path))
            return path;
        if (Path.GetDirectoryName(path) is not { } parent || !Directory.Exists(parent))
            return null;

        IEnumerable<string> files = Directory.EnumerateFiles(parent);
        List<string> matches = Problems.Matches(Path.GetFileName(path), files, file => Path.GetFileName(file));
        return matches is [string only] ? only : null;
    }

    /// <summary>Finds a code page by its name or its number. Returns null if it is unknown.</summary>
    public static Encoding? FindCodePage(string name)
    {
        EncodingProvider pages = CodePagesEncodingProvider.Instance;
        string digits = name.StartsWith("cp", StringComparison.OrdinalIgnoreCase) ? name[2..] : name;
        return int.TryParse(digits, provider: null, out int number)
            ? Find(page => page.CodePage == number) ?? (number is > 0 and < 65536 ? pages.GetEncoding(number) : null)
            : Find(page => page.Name.Equals(name, StringComparison.OrdinalIgnoreCase)) ?? pages.GetEncoding(name);

        static Encoding? Find(Predicate<EncodingInfo> matches) =>
            Array.Find(Encoding.GetEncodings(), matches)?.GetEncoding();
    }

    /// <param name="codePage">The encoding to use if the file is not Unicode (<c>Sync:Encoding</c>).</param>
    public static string? Read(string path, Problems problems, Encoding? codePage = null)
    {
        var place = new Place(Display(path));
        try
        {
            if (new FileInfo(path).Length > MaxBytes)
            {
                problems.Error(
                    MessageCode.UnreadableFile,
                    place,
                    "The file is larger than the limit of 4 MB.",
                    "Keep data in the database, or split the file."
                );
                return null;
            }

            byte[] bytes = File.ReadAllBytes(path);
            string text = (FindUnicode(bytes) ?? Assume(codePage, place, problems))
                .GetString(bytes)
                .Replace("\r\n", "\n")
                .Replace('\r', '\n')
                .TrimStart('\uFEFF')
                .TrimEnd('\u001A');
            if (!text.Contains('\0'))
                return text;
            problems.Error(MessageCode.UnreadableFile, place, "The file is not text.", "Save it as UTF-8.");
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            problems.Error(
                MessageCode.UnreadableFile,
                place,
                error is FileNotFoundException or DirectoryNotFoundException
                    ? "The file does not exist."
                    : $"The file cannot be read: {error.Message}",
                "Check its path and permissions."
            );
        }

        return null;
    }

    /// <summary>
    /// Detects a Unicode encoding, or returns null. UTF-16 with no byte-order mark is recognized by the zero byte in
    /// its first character, since JSON, SQL and C# files start with an ASCII character.
    /// </summary>
    private static Encoding? FindUnicode(byte[] bytes) =>
        bytes switch
        {
            [0xFF, 0xFE, 0, 0, ..] => Encoding.UTF32,
            [0xFF, 0xFE, ..] or [not 0, 0, ..] => Encoding.Unicode,
            [0xFE, 0xFF, ..] or [0, not 0, ..] => Encoding.BigEndianUnicode,
            _ => Utf8.IsValid(bytes) ? Encoding.UTF8 : null,
        };

    private static Encoding Assume(Encoding? codePage, Place place, Problems problems)
    {
        if (codePage is not (null or UTF8Encoding or ASCIIEncoding))
            return codePage;

        const string Fix = "Save it as UTF-8, or name its code page in Sync:Encoding, as in \"windows-1251\".";
        problems.WarnInRuns(
            MessageCode.NotUtf8,
            place,
            "The file is not valid UTF-8, so it is read as Windows-1252.",
            Fix
        );
        return CodePagesEncodingProvider.Instance.GetEncoding(1252)!;
    }
}

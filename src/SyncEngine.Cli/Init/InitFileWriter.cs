using System.Text.Json.Nodes;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Telemetry;

namespace SyncEngine.Cli.Init;

/// <summary>
/// Writes the files of one <c>init</c>, and lists them for its report. It overwrites only files that it wrote itself.
/// </summary>
/// <param name="home">The folder that holds <c>appsettings.json</c>.</param>
internal sealed class InitFileWriter(string home)
{
    private readonly SortedSet<string> _paths = new(StringComparer.Ordinal);

    public IReadOnlyList<string> Displayed => [.. _paths.Select(TextFile.Display)];

    public static DomainFolder PlanFolder(string root, string name)
    {
        if (
            name.Length is 0 or > DomainFolder.MaxNameLength
            || !name.Any(char.IsLetter)
            || !name.All(letter => char.IsLetterOrDigit(letter) || letter is '_' or '-')
        )
            throw UsageError.Of("--name", $"\"{name}\" cannot name a domain.", "Use letters, digits, - and _.");

        IReadOnlyList<DomainFolder> existing = Directory.Exists(root) ? DomainFolder.Discover(root) : [];
        int last = existing.Select(NumberOf).Append(0).Max();
        var folder = new DomainFolder(name, Path.Combine(root, $"{((last / 10) + 1) * 10}_{name}"));
        DomainFolder? taken = existing.FirstOrDefault(domain =>
            domain.Name.Equals(name, StringComparison.OrdinalIgnoreCase)
        );
        if (taken is not null || Path.Exists(folder.Path))
            throw new ConfigurationException(
                MessageCode.InvalidArgument,
                (taken ?? folder).Place,
                "The domain exists, and is never overwritten.",
                "Give another --name."
            );

        return folder;

        static int NumberOf(DomainFolder domain)
        {
            string digits = string.Concat(Path.GetFileName(domain.Path).TakeWhile(char.IsAsciiDigit).Take(8));
            return int.TryParse(digits, provider: null, out int number) ? number : 0;
        }
    }

    public void Write(string path, string text, bool isSecret = false)
    {
        var options = new FileStreamOptions
        {
            Mode = _paths.Add(path) ? FileMode.CreateNew : FileMode.Create,
            Access = FileAccess.Write,
        };
        if (isSecret && !OperatingSystem.IsWindows())
            options.UnixCreateMode = UnixFileMode.UserRead | UnixFileMode.UserWrite;

        Directory.CreateDirectory(Path.GetDirectoryName(path)!);
        using var writer = new StreamWriter(path, options);
        writer.Write(text + "\n");
    }

    /// <param name="schema">The name of the file's JSON Schema, such as <c>source</c>.</param>
    public void WriteJson(string path, string schema, JsonObject json)
    {
        json.Insert(0, "$schema", EditorSupport.SchemaFor(schema, Path.GetDirectoryName(path)!, home));
        Write(path, JsonFormatter.Format(json));
    }
}

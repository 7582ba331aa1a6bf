using System.Text;
using System.Text.RegularExpressions;
using SyncEngine.Configuration;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Domains;

/// <summary>
/// A domain's folder. <c>10_orders</c> holds the domain <c>orders</c>, and the 10 sets the order in which domains run.
/// </summary>
internal sealed partial record DomainFolder(string Name, string Path)
{
    public const int MaxNameLength = 100;

    /// <summary>The code page for those of the domain's files that are not Unicode.</summary>
    public Encoding? CodePage { get; init; }

    public string? SourceFile => TextFile.Find(Path, "source.json");

    public string? TargetFile => TextFile.Find(Path, "target.json");

    public Place Place => new(TextFile.Display(Path));

    /// <summary>Every domain, in running order. Folders with no number come last.</summary>
    public static IReadOnlyList<DomainFolder> Discover(string root)
    {
        if (!Directory.Exists(root))
            throw new ConfigurationException(
                MessageCode.UnreadableFile,
                new Place(TextFile.Display(root)),
                "The domains folder does not exist.",
                "Create a domain with `syncengine init`, or correct Sync:Domains."
            );

        List<DomainFolder> domains =
        [
            .. from path in Directory.EnumerateDirectories(root)
            let name = System.IO.Path.GetFileName(path)
            where !name.StartsWith('.')
            let match = NumberedName().Match(name)
            let domain = new DomainFolder(match.Success ? match.Groups[2].Value : name, path)
            where domain.SourceFile is not null || domain.TargetFile is not null
            orderby match.Success ? match.Groups[1].Value.PadLeft(20, '0') : "~" + name
            select domain,
        ];

        var problems = new Problems();
        foreach (DomainFolder domain in domains)
        {
            if (domain.Name.Length > MaxNameLength)
                problems.Error(
                    MessageCode.InvalidDomainFolder,
                    domain.Place,
                    $"The domain's name is longer than {MaxNameLength} characters.",
                    "Shorten the folder's name."
                );
            DomainFolder first = domains.First(other =>
                other.Name.Equals(domain.Name, StringComparison.OrdinalIgnoreCase)
            );
            if (first != domain)
                problems.Error(
                    MessageCode.InvalidDomainFolder,
                    domain.Place,
                    $"{first.Place} is also the domain \"{domain.Name}\".",
                    "Rename one of the folders."
                );
        }

        problems.ThrowIfErrors();
        return domains;
    }

    /// <summary>
    /// The files with this extension, directly in the folder or in one of its subfolders, by name. Editors' hidden
    /// files are left out.
    /// </summary>
    public IEnumerable<string> Files(string extension, string? subfolder = null)
    {
        IEnumerable<string> folders = subfolder is null
            ? [Path]
            : Directory.EnumerateDirectories(Path, subfolder, AnyCase(recurse: false));
        return folders
            .SelectMany(folder =>
                Directory.EnumerateFiles(folder, "*" + extension, AnyCase(recurse: subfolder is not null))
            )
            .Order(StringComparer.Ordinal);
    }

    /// <summary>
    /// A digest of the files' names, sizes and modification times. It changes whenever one of the domain's files is
    /// saved.
    /// </summary>
    public string Stamp()
    {
        IEnumerable<FileInfo> files = Files(".json")
            .Concat(Files(".cs"))
            .Concat(Files(".sql", "queries"))
            .Concat(Files(".dll", "plugins"))
            .Select(Follow);
        return Digest.Of(files.Select(file => $"{file.FullName}:{file.Length}:{file.LastWriteTimeUtc.Ticks}"));

        // The files of a Kubernetes ConfigMap are symbolic links, and an update changes only their targets.
        static FileInfo Follow(string path) =>
            File.ResolveLinkTarget(path, returnFinalTarget: true) is FileInfo { Exists: true } target
                ? target
                : new(path);
    }

    private static EnumerationOptions AnyCase(bool recurse) =>
        new() { MatchCasing = MatchCasing.CaseInsensitive, RecurseSubdirectories = recurse };

    [GeneratedRegex(@"^([0-9]+)[_\- ](.+)$")]
    private static partial Regex NumberedName();

    /// <summary>
    /// C# files and assemblies in places from which the engine does not load them. Build output and test folders are
    /// ignored.
    /// </summary>
    public IEnumerable<string> MisplacedCode() =>
        Directory
            .EnumerateDirectories(Path)
            .Select(folder => System.IO.Path.GetFileName(folder))
            .Where(name =>
                name[0] != '.' && name.ToLowerInvariant() is not ("plugins" or "bin" or "obj" or "tests" or "test")
            )
            .SelectMany(name => Files(".cs", name))
            .Concat(Files(".dll"));
}

using System.Text;
using SyncEngine.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Domains;

/// <summary>
/// Finds and reads the domains in the domains folder. Nothing is cached, so each call sees the current files.
/// </summary>
/// <param name="services">The services that a transform's constructor may ask for.</param>
internal sealed class Project(
    string root,
    Encoding? codePage,
    IReadOnlyList<IDomainExtension> extensions,
    IServiceProvider services
)
{
    public IReadOnlyList<DomainFolder> Discover() =>
        [.. DomainFolder.Discover(root).Select(folder => folder with { CodePage = codePage })];

    public DomainFiles Read(DomainFolder folder)
    {
        var problems = new Problems();
        var domain = Domain.Read(folder, services, problems);
        foreach (IDomainExtension extension in domain is null ? [] : extensions)
            extension.Check(domain!, problems);
        return new(folder, domain, problems.All);
    }

    public DateTime? NextRun(Domain domain, DateTime after) =>
        extensions.Min(extension => extension.NextRun(domain, after));

    /// <summary>The named domains in running order, or all domains if no name is given.</summary>
    /// <exception cref="ConfigurationException">A name is unknown, or there is no domain.</exception>
    public IReadOnlyList<DomainFolder> Select(IReadOnlyList<string> names)
    {
        IReadOnlyList<DomainFolder> all = Discover();
        var problems = new Problems();
        var place = new Place(TextFile.Display(root));
        if (all.Count == 0)
            problems.Error(
                MessageCode.InvalidDomainFolder,
                place,
                "The folder holds no domain.",
                "Create one with `syncengine init`."
            );

        HashSet<DomainFolder?> named = [.. names.Select(name => ByFolder(name) ?? ByName(name))];
        problems.ThrowIfErrors();
        return [.. all.Where(domain => names.Count == 0 || named.Contains(domain))];

        // A folder's name or path is accepted too, because that is what a shell's tab completion produces.
        DomainFolder? ByFolder(string name) =>
            all.FirstOrDefault(domain => Path.GetFileName(domain.Path) == Path.GetFileName(name.TrimEnd('/', '\\')));

        DomainFolder? ByName(string name) => problems.Resolve(new(name, place), all, domain => domain.Name, "a domain");
    }
}

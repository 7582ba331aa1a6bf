using System.Runtime.CompilerServices;
using SyncEngine.Configuration;
using SyncEngine.Search.Definition;
using SyncEngine.Server.Reloading;

namespace SyncEngine.Search;

/// <summary>A domain that has a <c>search.json</c>, with the file's current text and any errors in it.</summary>
/// <param name="Index">Null if the file has errors.</param>
internal sealed record SearchDomain(string? Text, SearchIndex? Index, string Problems);

/// <summary>
/// Finds the domains that can be searched. The worker applies an edit only after checking it against the servers, so
/// each request also reads <c>search.json</c> itself. An edit that hides a field or ends public access applies at once,
/// and an edit that exposes more waits for the worker.
/// </summary>
internal sealed class SearchDomainRegistry(
    DomainCatalog catalog,
    Func<HostedDomain, SearchDefinition, SearchIndex> open
)
{
    private readonly ConditionalWeakTable<HostedDomain, SearchDomain> _known = [];

    public IEnumerable<string> Names => catalog.All.Select(domain => domain.Name).Where(name => Find(name) is not null);

    public SearchDomain? Find(string name)
    {
        if (
            catalog.Find(name) is not { Domain: { } domain } hosted
            || SearchExtension.Of(domain) is not { } running
            || TextFile.Find(domain.Folder.Path, SearchDefinition.FileName) is not { } file
        )
            return null;

        var problems = new Problems();
        string? text = TextFile.Read(file, problems);
        if (_known.TryGetValue(hosted, out SearchDomain? known) && known.Text == text)
            return known;

        SearchDefinition? saved = text is null ? null : SearchDefinition.Load(domain.Folder, problems);
        SearchIndex? index =
            saved is null || problems.ErrorCount > 0 ? null : open(hosted, running.RestrictedBy(saved));
        var found = new SearchDomain(text, index, string.Join('\n', problems.All));

        // Somebody may have saved the file between reading its text and parsing it. Cache the result only if the text
        // is unchanged.
        if (TextFile.Read(file, problems) == text)
            _known.AddOrUpdate(hosted, found);
        return found;
    }
}

using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Discovery;
using SyncEngine.Domains;
using SyncEngine.Faults;

namespace SyncEngine.Binding;

/// <summary>Another domain of the project that may write to the same table or index.</summary>
/// <param name="Bound">Null if that domain has no source, has errors, or cannot be reached.</param>
internal sealed record CoWriter(string Name, BoundDomain? Bound);

/// <summary>
/// Finds the other domains of a project whose <c>target.json</c> names a given table or index. Their files are read,
/// and they are bound, only on first use.
/// </summary>
/// <param name="bind">Binds another domain. It returns null if that domain has errors.</param>
internal sealed class CoWriterFinder(
    Domain domain,
    Project project,
    TableDiscovery discovery,
    Func<Domain, CancellationToken, Task<BoundDomain?>> bind
)
{
    private readonly Lock _gate = new();
    private List<OtherDomain>? _siblings;

    /// <param name="names">Every name of one table or index, including its aliases and views.</param>
    public async Task<IReadOnlyList<CoWriter>> FindAsync(IReadOnlyList<string> names, CancellationToken cancel)
    {
        lock (_gate)
            _siblings ??= [.. project.Discover().Where(folder => folder.Name != domain.Name).Select(Read)];

        List<CoWriter> coWriters = [];
        foreach (OtherDomain sibling in _siblings)
        {
            if (names.Any(await sibling.MayWrite.GetAsync(cancel)))
                coWriters.Add(new(sibling.Name, await sibling.Bound.GetAsync(cancel)));
        }

        return coWriters;
    }

    private static IEnumerable<string> StoreNames(TargetDefinition target) =>
        target is TableTargetDefinition tables
            ? tables.Tables.Select(table => TableName.Parse(table.Name.Text).Name)
            : [((IndexTargetDefinition)target).Index];

    private OtherDomain Read(DomainFolder folder)
    {
        var problems = new Problems();
        ConfigNode? json = folder.TargetFile is { } file ? ConfigNode.Load(file, problems, folder.CodePage) : null;
        if (ReadDiscovering(folder) is { } discovering)
            return new(
                folder.Name,
                new(cancel => ReadWrittenAsync(discovering, cancel)),
                new(cancel => BindAsync(folder, discovering.Target, cancel))
            );
        if (json is null || TargetDefinition.Read(json) is not { } target || !StoreNames(target).Any())
            return new(
                folder.Name,
                new(_ => Task.FromResult(GuessFromText(folder))),
                new(_ => Task.FromResult<BoundDomain?>(null))
            );

        bool isSameKind = target.GetType() == domain.Target.GetType();
        var written = new HashSet<string>(isSameKind ? StoreNames(target) : [], StringComparer.OrdinalIgnoreCase);
        return new(
            folder.Name,
            new(_ => Task.FromResult<Func<string, bool>>(written.Contains)),
            new(cancel => BindAsync(folder, target, cancel))
        );
    }

    /// <returns>Null unless the domain has <c>discover</c>.</returns>
    private Domain? ReadDiscovering(DomainFolder folder) =>
        folder.SourceFile is { } file && ConfigNode.Load(file, new(), folder.CodePage)?["discover"] is not null
            ? project.Read(folder).Domain
            : null;

    /// <summary>A domain stores each discovered table before it writes that table.</summary>
    private async Task<Func<string, bool>> ReadWrittenAsync(Domain other, CancellationToken cancel)
    {
        try
        {
            DiscoveryState? state =
                domain.Target is TableTargetDefinition ? await discovery.ReadStateAsync(other, cancel) : null;
            return new HashSet<string>(
                state?.Tables.Select(table => table.Target.Name) ?? [],
                StringComparer.OrdinalIgnoreCase
            ).Contains;
        }
        catch (Exception error) when (error is SyncException or ConfigurationException)
        {
            // Its tables are unknown, so it may write any table of its connection.
            return _ =>
                other.Target.Connection.Text.Equals(domain.Target.Connection.Text, StringComparison.OrdinalIgnoreCase);
        }
    }

    /// <summary>
    /// Guesses what a domain writes when its <c>target.json</c> does not parse. Otherwise a typo in that file would let
    /// this domain delete the other one's entities as extras. A file that names no table or index may write any.
    /// </summary>
    private static Func<string, bool> GuessFromText(DomainFolder folder)
    {
        string text = (folder.TargetFile is { } file ? TextFile.Read(file, new Problems(), folder.CodePage) : null)
            ?? "";
        bool namesAny = Mentions("table_name") || Mentions("index");
        return name => !namesAny || Mentions(name);

        bool Mentions(string name) => text.Contains($"{name}\"", StringComparison.OrdinalIgnoreCase);
    }

    private async Task<BoundDomain?> BindAsync(DomainFolder folder, TargetDefinition target, CancellationToken cancel)
    {
        try
        {
            return project.Read(folder) is { HasErrors: false, Domain: { Source: not null } other }
                ? await bind(other, cancel)
                : null;
        }
        catch (SyncException error)
            when (target.Connection.Text.Equals(domain.Target.Connection.Text, StringComparison.OrdinalIgnoreCase))
        {
            throw error.At($"The domain {folder.Name} writes the same target, and has to be asked before a delete");
        }
        catch (SyncException)
        {
            // That domain uses another connection, so it most likely writes to another server. An outage of that server
            // must not stop this domain.
            return null;
        }
    }

    private sealed record OtherDomain(
        string Name,
        AsyncLazy<Func<string, bool>> MayWrite,
        AsyncLazy<BoundDomain?> Bound
    );
}

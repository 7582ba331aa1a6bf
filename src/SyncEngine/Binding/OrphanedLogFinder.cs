using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Sources;

namespace SyncEngine.Binding;

/// <summary>Finds the logs that a source keeps for domains which have gone, or which poll now. Each would fill its disk.</summary>
internal sealed class OrphanedLogFinder(Domain domain, Project project, IDatabase source)
{
    /// <returns>A warning for each.</returns>
    public async Task<IReadOnlyList<string>> ListAsync(IControlStore control, CancellationToken cancel)
    {
        string? own = domain.Source!.Capture == Capture.Log ? source.LogOf(domain.Name)?.Name : null;
        List<IdleLog> idle = [.. (await source.ListIdleLogsAsync(cancel)).Where(log => log.Name != own)];
        if (idle.Count == 0)
            return [];

        IReadOnlyList<DomainFolder> folders = project.Discover();
        List<string> known = [.. folders.Select(folder => folder.Name).Union(await control.ListDomainsAsync(cancel))];
        return [.. idle.Select(WarningOf).OfType<string>()];

        string? WarningOf(IdleLog log)
        {
            string keeps = $"The replication slot {log.Name} makes the source keep its log";
            if (known.Find(name => source.LogOf(name)!.Name == log.Name) is not { } name)
                return log.IsOvergrown
                    ? $"{keeps}, beyond max_wal_size. Unless another deployment reads it, run: SELECT pg_drop_replication_slot('{log.Name}');"
                    : null;

            DomainFolder? folder = folders.FirstOrDefault(folder => folder.Name == name);
            return folder is null
                    ? $"{keeps} for the domain {name}, which has no folder here. Unless another project runs it, run: syncengine slot drop {name}"
                : MayReadLog(folder) ? null
                : $"{keeps} for the domain {name}, which no longer reads it. Run: syncengine slot drop {name}";
        }
    }

    /// <summary>A file with a slip in it is given the benefit of the doubt.</summary>
    private static bool MayReadLog(DomainFolder folder)
    {
        if (folder.SourceFile is not { } file)
            return false;

        var problems = new Problems();
        SourceDefinition? definition = ConfigNode.Load(file, problems) is { } json
            ? SourceDefinition.Read(json, folder, problems)
            : null;
        return definition?.Capture == Capture.Log || problems.ErrorCount > 0;
    }
}

using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Sources;

namespace SyncEngine.Binding;

/// <summary>
/// Finds replication slots that nothing reads any more, because their domain was removed or now polls. Such a slot
/// makes the source keep its log until the disk is full.
/// </summary>
internal sealed class OrphanedLogFinder(Domain domain, Project project, IDatabase source)
{
    /// <returns>A warning for each orphaned slot.</returns>
    public async Task<IReadOnlyList<string>> ListAsync(IControlStore control, CancellationToken cancel)
    {
        string? own = domain.Source!.Capture == Capture.Log ? source.LogOf(domain.Name)?.Name : null;
        List<OrphanCandidate> candidates =
        [
            .. (await source.ListOrphanCandidatesAsync(cancel)).Where(log => log.Name != own),
        ];
        if (candidates.Count == 0)
            return [];

        IReadOnlyList<DomainFolder> folders = project.Discover();
        List<string>? known = null;
        List<string?> warnings = [];
        foreach (OrphanCandidate log in candidates)
        {
            IReadOnlyList<string> readers = log.MayBeShared
                ? await source.ListSubscribersAsync(log.Name, control, cancel)
                : [];
            if (readers.Count == 0 && !log.IsActive)
                readers =
                [
                    .. (
                        known ??= [
                            .. folders.Select(folder => folder.Name).Union(await control.ListDomainsAsync(cancel)),
                        ]
                    ).Where(name => source.LogOf(name)!.Name == log.Name),
                ];
            if (readers.Count == 0 && log.IsOvergrown)
                warnings.Add(
                    $"{KeepsLog(log)}, beyond max_wal_size. Unless another deployment reads it, run: SELECT pg_drop_replication_slot('{log.Name}');"
                );
            warnings.AddRange(
                readers.Select(name => WarningOf(log, name, folders.FirstOrDefault(folder => folder.Name == name)))
            );
        }

        return [.. warnings.OfType<string>()];
    }

    private static string KeepsLog(OrphanCandidate log) =>
        $"The replication slot {log.Name} makes the source keep {(log is { MayBeShared: true, IsOvergrown: false } ? "changes" : "its log")}";

    /// <returns>Null if the domain still reads the log.</returns>
    private static string? WarningOf(OrphanCandidate log, string name, DomainFolder? folder) =>
        folder is null
            ? $"{KeepsLog(log)} for the domain {name}, which has no folder here. Unless another project runs it, run: syncengine slot drop {name}"
        : MayReadLog(folder) ? null
        : $"{KeepsLog(log)} for the domain {name}, which no longer reads it. Run: syncengine slot drop {name}";

    /// <summary>
    /// Whether a domain uses log capture. A <c>source.json</c> with errors is assumed to, so that a typo never leads to
    /// advice to drop its slot.
    /// </summary>
    private static bool MayReadLog(DomainFolder folder)
    {
        var problems = new Problems();
        return SourceDefinition.Read(folder, problems)?.Capture == Capture.Log || problems.ErrorCount > 0;
    }
}

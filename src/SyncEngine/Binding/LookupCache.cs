using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;

namespace SyncEngine.Binding;

/// <summary>
/// Holds the rows of a domain's lookup entries. They are read on first use, so a run with nothing to load reads none.
/// </summary>
internal sealed class LookupCache(ISource source, FaultPolicy policy)
{
    private readonly AsyncLazy<IReadOnlyDictionary<string, Lookup>> _lookups = new(async cancel =>
    {
        Dictionary<string, Lookup> lookups = new(StringComparer.OrdinalIgnoreCase);
        foreach (SourceTable table in source.Tables.Where(table => table.Entry.Type == QueryType.Lookup))
            lookups[table.Name] = new(await policy.RetryAsync(() => source.ReadLookupAsync(table, cancel), cancel));
        return lookups;
    });

    public Task<IReadOnlyDictionary<string, Lookup>> GetAsync(CancellationToken cancel) => _lookups.GetAsync(cancel);

    /// <summary>
    /// Discards the cached rows. Call it after finding changes, so that entities are not built from lookup rows that
    /// are older than those changes.
    /// </summary>
    public void Invalidate() => _lookups.Reset();
}

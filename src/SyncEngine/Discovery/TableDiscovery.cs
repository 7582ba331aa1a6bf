using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Discovery;

/// <summary>
/// Expands <c>discover</c>: reads both catalogs and the stored state, and has <see cref="DiscoveryPlanner"/> decide what to copy. It writes nothing.
/// </summary>
internal sealed class TableDiscovery(ConnectorRegistry connectors, ControlStoreFactory controls)
{
    public async Task<DiscoveryState?> ReadStateAsync(Domain domain, CancellationToken cancel)
    {
        await using IControlStore control = await controls.OpenAsync(domain, ControlAccess.Read, cancel);
        return DiscoveryState.Of(await StateEntries.ReadAsync(control, cancel));
    }

    /// <returns>Null if it reported an error.</returns>
    public async Task<DiscoveryPlan?> PlanAsync(Domain domain, Problems problems, CancellationToken cancel)
    {
        IDatabase? source = connectors.FindDatabase(domain.Source!.Connection, problems);
        IDatabase? target = connectors.FindDatabase(domain.Target.Connection, problems);
        if (
            source is null
            || target is null
            || controls.Find(domain.Source, problems) is null
            || problems.ErrorCount > 0
        )
            return null;

        // The state is read first. If another process renames a table meanwhile, this one then sees a finished rename.
        DiscoveryState? stored = await ReadStateAsync(domain, cancel);
        IReadOnlyList<UserTable> listed = await source.ListAllTablesAsync(cancel);
        var match = new TableMatcher(
            domain,
            stored,
            listed,
            await source.ReadLocationAsync(cancel),
            await target.ReadLocationAsync(cancel)
        );
        if (match.HasUnmatchedPatterns && source.Sequences is { } store)
            match.Sequences = [.. (await store.ListAsync(cancel)).Select(sequence => sequence.Name)];
        CatalogFacts facts = await ReadFactsAsync(match, source, target, cancel);
        DiscoveryPlan plan = new DiscoveryPlanner(domain, match, facts, target, problems).Plan(
            await OrderAsync(match, source, cancel)
        );
        if (match.Tables.Count == 0 && problems.ErrorCount == 0)
            problems.Error(
                MessageCode.NothingDiscovered,
                domain.Source.Discovery!.Place,
                "No table of the source is left to copy.",
                "Check \"schemas\", \"except\" and the connection's database."
            );
        SequenceCopier? sequences = (source.Sequences, target.Sequences) is ({ } from, { } to)
            ? new(domain.Source.Discovery!, match, from, to)
            : null;
        return problems.ErrorCount > 0 ? null : plan with { IsOutdatedAsync = IsOutdatedAsync, Sequences = sequences };

        async Task<bool> IsOutdatedAsync(CancellationToken token) =>
            !(await source.ListAllTablesAsync(token))
                .Where(table => TablePattern.Includes(domain.Source.Discovery!, match.Source, table.Name))
                .SequenceEqual(match.Included);
    }

    private static async Task<CatalogFacts> ReadFactsAsync(
        TableMatcher match,
        IDatabase source,
        IDatabase target,
        CancellationToken cancel
    )
    {
        IEnumerable<TableName> targetNames = match
            .Tables.Select(table => table.Wanted)
            .Concat(match.Stored?.Tables.Select(table => table.Target) ?? []);
        IReadOnlyDictionary<TableName, TableInfo>[] described = await Task.WhenAll(
            source.DescribeTablesAsync(match.Tables.Select(table => table.Source.Name), cancel),
            target.DescribeTablesAsync(targetNames, cancel)
        );
        HashSet<string> empty = [];
        foreach (MatchedTable table in match.Tables)
        {
            if (
                described[0].GetValueOrDefault(table.Source.Name) is not { } info
                || (info.HasOwnId && info.Id != table.Source.Id)
            )
                throw DiscoveryPlan.Outdated();
            if (
                TableChecker.DeclaredKeyOf(table, info) is []
                && described[1].GetValueOrDefault(table.Wanted) is { HasRowSecurity: false } copy
                && !copy.MissingRights.ContainsKey("SELECT")
                && await target.IsEmptyAsync(copy, cancel)
            )
                empty.Add(copy.Id);
        }

        return new(described[0], described[1], empty);
    }

    /// <summary>
    /// Known tables keep their order, so that a stopped load can resume. New ones follow, each after the tables that it refers to.
    /// </summary>
    private static async Task<List<MatchedTable>> OrderAsync(
        TableMatcher match,
        IDatabase source,
        CancellationToken cancel
    )
    {
        List<MatchedTable> known =
        [
            .. match.Tables.Where(table => table.Known is not null).OrderBy(table => table.Known!.Id),
        ];
        Dictionary<TableName, MatchedTable> added = match
            .Tables.Where(table => table.Known is null)
            .ToDictionary(table => table.Source.Name);
        ILookup<TableName, TableName> parents = (added.Count > 1 ? await source.ListForeignKeysAsync(cancel) : [])
            .Where(key => added.ContainsKey(key.Parent))
            .ToLookup(key => key.Child, key => key.Parent);
        return
        [
            .. known,
            .. TopologicalOrder
                .Of(added.Keys, name => parents[name])
                .SelectMany(group => group)
                .Select(name => added[name]),
        ];
    }
}

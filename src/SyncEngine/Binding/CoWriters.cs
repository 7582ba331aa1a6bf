using SyncEngine.Catalog;
using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>A neighbour's part in one store.</summary>
/// <param name="Pipeline">The neighbour's feed, if it can say of a key whether it writes it.</param>
/// <param name="CanListAllItWrote">Whether that answer covers all that it has ever written there.</param>
internal sealed record SharedStore(
    string CoWriter,
    TargetStore Store,
    EntityPipeline? Pipeline,
    bool CanListAllItWrote
);

/// <summary>Says what other domains have put in a feed's target. They are looked for only once something is to be deleted.</summary>
internal sealed class CoWriters(CoWriterFinder finder)
{
    public async Task<IReadOnlyList<SharedStore>> ListSharedStoresAsync(
        EntityPipeline pipeline,
        CancellationToken cancel
    )
    {
        List<SharedStore> sharedStores = [];
        TargetSnapshot ours = await pipeline.GetLastSnapshotAsync(cancel);
        foreach (TargetStore store in ours.Stores)
        {
            foreach (CoWriter coWriter in await finder.FindAsync([store.Name, .. store.OtherNames ?? []], cancel))
                sharedStores.AddRange(await ShareAsync(ours.Server.Origin, store, coWriter, cancel));
        }

        return sharedStores;
    }

    /// <summary>The targets of the neighbours that name a table, on whatever server.</summary>
    public async Task<IReadOnlyList<ITarget>> ListTargetsAsync(IReadOnlyList<string> names, CancellationToken cancel) =>
        [
            .. from coWriter in await finder.FindAsync(names, cancel)
            from pipeline in coWriter.Bound?.Pipelines ?? []
            select pipeline.Target,
        ];

    private static async Task<List<SharedStore>> ShareAsync(
        ServerIdentity origin,
        TargetStore store,
        CoWriter coWriter,
        CancellationToken cancel
    )
    {
        // Two connections may lead to one server, so only a domain that binds can be shown to write elsewhere.
        if (coWriter.Bound is not { } bound)
            return [new(coWriter.Name, store, null, CanListAllItWrote: false)];

        // One that keeps what its source has dropped, or that a policy blinds, has written more than it can vouch for.
        bool seesAll = bound.Rules.AcceptsPolicies || RowSecurityCheck.Warning(bound.Source.Catalog.Snapshot) is null;
        List<SharedStore> sharedStores = [];
        foreach (EntityPipeline other in bound.Pipelines)
        {
            TargetSnapshot theirs = await other.GetLastSnapshotAsync(cancel);
            foreach (TargetStore same in origin.IsAt(theirs.Server.Origin) ? theirs.Stores.Where(store.Overlaps) : [])
            {
                bool hasSameKey = store.KeyedBy == same.KeyedBy;
                bool canListAll = hasSameKey && other.Target.Deletes && seesAll;
                sharedStores.Add(new(coWriter.Name, store, hasSameKey ? other : null, canListAll));
            }
        }

        return sharedStores;
    }
}

using SyncEngine.Catalog;
using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>A table or index of this domain that another domain writes too.</summary>
/// <param name="CoWriter">The other domain's name.</param>
/// <param name="Pipeline">
/// The other domain's pipeline, if it has the same key and so can be asked whether it owns an entity.
/// </param>
/// <param name="CanListAllItWrote">
/// Whether the other domain's source still shows every entity that the domain has written there.
/// </param>
internal sealed record SharedStore(
    string CoWriter,
    TargetStore Store,
    EntityPipeline? Pipeline,
    bool CanListAllItWrote
);

/// <summary>
/// Finds the tables and indexes that a pipeline shares with other domains. Binding those domains is slow, so this
/// happens only when something is about to be deleted.
/// </summary>
internal sealed class SharedStoreFinder(CoWriterFinder finder)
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

    /// <summary>The targets of the other domains that name a table, on any server.</summary>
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
        // Two connections may lead to the same server. A domain that cannot be bound is therefore assumed to share the
        // store.
        if (coWriter.Bound is not { } bound)
            return [new(coWriter.Name, store, null, CanListAllItWrote: false)];

        // A domain may have written entities that its source no longer shows: because it is set to keep them, or
        // because a row security policy now hides them.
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

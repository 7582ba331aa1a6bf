using SyncEngine.Catalog;
using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>
/// Gives the target tables of a stored sync state the names to which discovery has renamed them. Otherwise a renamed table
/// would look like a replaced one.
/// </summary>
internal static class RenamedTargets
{
    public static SyncState Apply(SyncState stored, DomainBinding present)
    {
        var match = new PipelineMatch(stored.Binding, present);
        if (!match.IsPerTable || present.Pipelines![0].Id is null)
            return stored;

        TargetSnapshot[] targets = [.. stored.Binding.Targets];
        Dictionary<string, string> movedClaims = [];
        foreach ((int i, TargetSnapshot now) in present.Targets.Index())
        {
            if (
                match.FormerOf(i) is not int former
                || (targets[former], now) is not ({ Stores: [var before] } was, { Stores: [var after] })
            )
                continue;
            if (after.HasOwnId && after.Id != before.Id)
                continue;

            Relation table = now.Server.Relations.First(relation => relation.Id == after.Id);
            targets[former] = was with
            {
                Stores = [after],
                Server = was.Server with
                {
                    Relations =
                    [
                        .. was.Server.Relations.Select(relation =>
                            relation.Id == before.Id
                                ? relation with
                                {
                                    Id = table.Id,
                                    Name = table.Name,
                                    UnqualifiedName = table.UnqualifiedName,
                                }
                                : relation
                        ),
                    ],
                },
            };
            if (after.Id != before.Id)
                movedClaims[DomainBinding.NameOf(was, before)] = DomainBinding.NameOf(was, after);
        }

        return stored with
        {
            Binding = stored.Binding with { Targets = targets },
            OwnedStores =
            [
                .. from owned in stored.OwnedStores
                where movedClaims.ContainsKey(owned.Store) || !movedClaims.ContainsValue(owned.Store)
                select owned with
                {
                    Store = movedClaims.GetValueOrDefault(owned.Store, owned.Store),
                },
            ],
        };
    }
}

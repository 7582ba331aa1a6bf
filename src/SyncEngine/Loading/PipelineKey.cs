using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>Identifies an entity within a domain, by the index of its pipeline and its key.</summary>
internal readonly record struct PipelineKey(int Pipeline, Key Key)
{
    /// <summary>
    /// Finds the entities to which some target rows belong, in the pipelines that write those rows' tables.
    /// </summary>
    public static async Task<List<PipelineKey>> OfRowsAsync(
        IReadOnlyList<EntityPipeline> pipelines,
        IReadOnlyList<AffectedRow> rows,
        CancellationToken cancel
    )
    {
        List<PipelineKey> entities = [];
        foreach (EntityPipeline pipeline in rows.Count == 0 ? [] : pipelines)
        {
            HashSet<string> stores =
            [
                .. (await pipeline.GetLastSnapshotAsync(cancel)).Stores.Select(store => store.Id),
            ];
            entities.AddRange(
                from row in rows
                where row.Entity.Length > 0 && stores.Contains(row.Store)
                let key = pipeline.Key.Of(row.Entity)
                where key is not null
                select new PipelineKey(pipeline.Index, key.Value)
            );
        }

        return entities;
    }
}

using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>An entity among those of all the domain's feeds.</summary>
internal readonly record struct PipelineKey(int Pipeline, Key Key)
{
    /// <summary>The entities of some rows, in whichever feeds write their tables.</summary>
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

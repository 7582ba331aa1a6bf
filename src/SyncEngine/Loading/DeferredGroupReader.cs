using System.Runtime.CompilerServices;
using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>
/// Reads the sorted groups of deferred entities from the source, enough for one transaction at a time. It splits a
/// group only if the group does not fit in memory.
/// </summary>
internal sealed class DeferredGroupReader(IReadOnlyList<EntityPipeline> pipelines, SizeLimits limits)
{
    /// <returns>For each transaction, one batch for every pipeline that has entities in it.</returns>
    public async IAsyncEnumerable<List<(EntityPipeline Pipeline, EntityBatch Batch)>> ReadAsync(
        IEnumerable<List<PipelineKey>> groups,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        foreach (List<List<PipelineKey>> packed in Pack(groups, limits.EntitiesPerWrite))
        {
            var parts = new Stack<List<List<PipelineKey>>>([packed]);
            while (parts.TryPop(out List<List<PipelineKey>>? part))
            {
                if (await TryReadAsync(part, cancel) is { } batches)
                {
                    yield return batches;
                    continue;
                }

                if (part is [var only])
                    part = [only[..(only.Count / 2)], only[(only.Count / 2)..]];
                parts.Push(part[(part.Count / 2)..]);
                parts.Push(part[..(part.Count / 2)]);
            }
        }
    }

    /// <summary>
    /// Combines consecutive groups up to a limit of entities. A group that is larger than the limit is not split.
    /// </summary>
    public static IEnumerable<List<List<T>>> Pack<T>(IEnumerable<List<T>> groups, int limit)
    {
        (List<List<T>> packed, int size) = ([], 0);
        foreach (List<T> group in groups)
        {
            if (size > 0 && size + group.Count > limit)
            {
                yield return packed;
                (packed, size) = ([], 0);
            }

            packed.Add(group);
            size += group.Count;
        }

        if (size > 0)
            yield return packed;
    }

    /// <returns>
    /// Null if the entities take too much memory for one transaction. That never happens for a single entity.
    /// </returns>
    private async Task<List<(EntityPipeline, EntityBatch)>?> TryReadAsync(
        List<List<PipelineKey>> groups,
        CancellationToken cancel
    )
    {
        List<(EntityPipeline, EntityBatch)> batches = [];
        int extraReads = 0;
        foreach (
            var own in groups
                .SelectMany(group => group)
                .GroupBy(item => item.Pipeline, item => item.Key)
                .OrderBy(own => own.Key)
        )
        {
            EntityPipeline pipeline = pipelines[own.Key];
            List<EntityBatch> reads = [];
            await foreach (EntityBatch read in pipeline.ReadAsync([.. own], cancel))
            {
                if (reads.Count > 0 && ++extraReads > limits.ExtraReadsPerWrite)
                    return null;
                reads.Add(read);
            }

            batches.Add((pipeline, EntityBatch.Join(reads)));
        }

        return batches;
    }
}

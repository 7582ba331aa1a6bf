using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>
/// Holds back what a step would delete until it is known how much that is, and stops a step that would delete most of
/// the entities, or leave most without one of their parts. Calls may overlap.
/// </summary>
internal sealed class DeleteGuard(int pipelines, SizeLimits limits) : IDisposable
{
    /// <summary>Stands for a part where the whole entity goes.</summary>
    private const string Whole = "";

    private const string Fix = "If the source is right, run again with --allow-mass-delete.";

    private readonly Dictionary<(EntityPipeline Pipeline, string Part), KeySet> _losses = [];

    public DomainKeySet Held { get; } = new(pipelines, limits.KeysInMemory);

    public static SyncException MassDelete(long deletes, long held) =>
        new(
            Fault.Fatal,
            $"This would delete {deletes:N0} of the {held:N0} entities in the target, so nothing was deleted. {Fix}"
        );

    /// <summary>Judges the deleting of whole entities.</summary>
    public static async Task JudgeAsync(EntityPipeline pipeline, long deletes, CancellationToken cancel)
    {
        if (deletes <= pipeline.Limits.Sizes.MassDeleteFloor)
            return;

        // What other domains have put in the target does not make this one's loss any smaller.
        long held = await pipeline.CallTargetAsync(target => target.CountAsync(cancel), cancel);
        if (await pipeline.ListSharedStoresAsync(cancel) is [_, ..])
            held = Math.Min(held, deletes + await pipeline.EstimateAsync(cancel));
        if (deletes * 2 > held)
            throw MassDelete(deletes, held);
    }

    /// <param name="having">How many entities have rows in the part now.</param>
    public static void JudgePart(EntityPipeline pipeline, string part, long emptied, long having)
    {
        if (emptied > pipeline.Limits.Sizes.MassDeleteFloor && emptied * 2 > having)
            throw new SyncException(
                Fault.Fatal,
                $"This would delete every row of {part} from {emptied:N0} of the {Math.Max(emptied, having):N0} entities that have any, so none was deleted. {Fix}"
            );
    }

    /// <returns>The entities of the batch that would lose something, and are now held.</returns>
    public async Task<HashSet<Key>> HoldAsync(EntityPipeline pipeline, EntityBatch batch, CancellationToken cancel)
    {
        List<EmptiedPart> losses =
        [
            .. (await pipeline.FindInTargetAsync([.. batch.Absent], cancel)).Select(key => new EmptiedPart(key, Whole)),
            .. await pipeline.CallTargetAsync(target => target.FindEmptiedAsync(batch, cancel), cancel),
        ];
        lock (_losses)
        {
            foreach ((Key key, string part) in losses)
            {
                if (!_losses.TryGetValue((pipeline, part), out KeySet? keys))
                    _losses[(pipeline, part)] = keys = new(limits.KeysInMemory);
                keys.Add(key);
                Held[pipeline.Index].Add(key);
            }
        }

        return [.. losses.Select(loss => loss.Key)];
    }

    /// <summary>Returns only if all that is held may go.</summary>
    public async Task JudgeAsync(CancellationToken cancel)
    {
        foreach (((EntityPipeline pipeline, string part), KeySet keys) in _losses)
            await (
                part == Whole
                    ? JudgeAsync(pipeline, keys.Count, cancel)
                    : JudgePartAsync(pipeline, part, keys.Count, cancel)
            );
    }

    public void Dispose()
    {
        Held.Dispose();
        foreach (KeySet keys in _losses.Values)
            keys.Dispose();
    }

    private static async Task JudgePartAsync(
        EntityPipeline pipeline,
        string part,
        long emptied,
        CancellationToken cancel
    )
    {
        if (emptied > pipeline.Limits.Sizes.MassDeleteFloor)
            JudgePart(
                pipeline,
                part,
                emptied,
                await pipeline.CallTargetAsync(target => target.CountHavingAsync(part, cancel), cancel)
            );
    }
}

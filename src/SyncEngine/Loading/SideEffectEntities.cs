using System.Collections.Concurrent;
using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>
/// Tracks entities that have to be written again because a foreign key's SET NULL or ON UPDATE action changed one of
/// their rows. Their keys are queued in the control tables before that change commits. After a crash the repeated write
/// changes nothing, so it would not report them a second time.
/// </summary>
internal sealed class SideEffectEntities(IReadOnlyList<EntityPipeline> pipelines, KeyQueue requests)
    : IWriteObserver,
        IDisposable
{
    private readonly ConcurrentBag<string> _queueItems = [];

    /// <summary>The entities that have not been written again yet.</summary>
    public DomainKeySet Keys { get; } = new(pipelines.Count);

    /// <summary>A hash of <see cref="Keys"/>, which does not depend on their order.</summary>
    public int Fingerprint =>
        pipelines
            .SelectMany(pipeline => Keys[pipeline.Index].Read().Select(key => HashCode.Combine(pipeline.Index, key)))
            .Aggregate(0, (all, one) => all ^ one);

    public Task BeforeAsync(EntityPipeline pipeline, EntityBatch batch, CancellationToken cancel) => Task.CompletedTask;

    public Task AfterAsync(EntityPipeline pipeline, EntityBatch loaded, CancellationToken cancel) => Task.CompletedTask;

    public async Task BeforeSideEffectsAsync(IReadOnlyList<AffectedRow> rows, CancellationToken cancel)
    {
        List<PipelineKey> entities = await PipelineKey.OfRowsAsync(pipelines, rows, cancel);
        foreach (
            IGrouping<int, Key> own in entities.Distinct().GroupBy(entity => entity.Pipeline, entity => entity.Key)
        )
        {
            _queueItems.Add(await requests.AddAsync(pipelines[own.Key], own, cancel));
            Keys[own.Key].AddRange(own);
        }
    }

    /// <summary>
    /// Removes the queued keys. Call it once every one of the entities is loaded or in the error table.
    /// </summary>
    public Task RemoveRequestsAsync(CancellationToken cancel) => requests.RemoveAsync([.. _queueItems], cancel);

    public void Dispose() => Keys.Dispose();
}

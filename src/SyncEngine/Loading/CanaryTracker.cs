using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <summary>
/// Keeps the canaries of a domain. A canary is a recently written entity, stored with a fingerprint of what the target
/// held of it. A target that is emptied or restored from a backup keeps its identity, so only the canaries reveal that.
/// An entity is removed from the stored list before it is written again, so that the engine's own write raises no
/// alarm.
/// </summary>
internal sealed class CanaryTracker(IReadOnlyList<EntityPipeline> pipelines, BindingRules rules, IControlStore control)
    : IWriteObserver,
        IDisposable
{
    private const string Name = "witnesses";
    private const int PipelinesPerTurn = 4;

    private readonly SemaphoreSlim _gate = new(1);
    private PipelineCanaries[] _pipelines = [];
    private string? _stored;
    private int _checks;

    /// <summary>Whether anything has been written since the canaries were last checked.</summary>
    public bool HasUncheckedWrites => Array.Exists(_pipelines, pipeline => pipeline.HasUncheckedWrites);

    /// <summary>Reads the stored canaries.</summary>
    /// <param name="excluded">Entities that are about to be written, and are therefore not checked.</param>
    public void Open(StateEntries entries, DomainBinding present, DomainKeySet? excluded = null)
    {
        (_stored, _checks) = (entries.Text(Name), 0);
        IReadOnlyList<CanaryList> lists = entries.Read(Name, CanaryJsonContext.Default.IReadOnlyListCanaryList) ?? [];
        _pipelines = [.. pipelines.Select(pipeline => OpenPipeline(pipeline, present.Targets[pipeline.Index]))];

        foreach (EntityPipeline pipeline in pipelines.Where(pipeline => excluded?[pipeline.Index].Count > 0))
            _pipelines[pipeline.Index].Remove(excluded![pipeline.Index].Read());

        PipelineCanaries OpenPipeline(EntityPipeline pipeline, TargetSnapshot target)
        {
            string targetDigest = Digest.Of([
                pipeline.Table,
                target.Shape,
                .. target.Stores.Select(store => DomainBinding.NameOf(target, store)),
                .. target.Stores.Select(store => store.OldestPart?.Id).OfType<string>(),
            ]);
            return new(
                pipeline,
                targetDigest,
                lists.FirstOrDefault(list => list.TargetDigest == targetDigest),
                pipelines.Count,
                rules
            );
        }
    }

    /// <summary>
    /// Deletes the stored canaries, and keeps none until the next <see cref="Open"/>. Shards need this, because one
    /// shard does not see another's writes.
    /// </summary>
    public Task ClearAsync(CancellationToken cancel) =>
        WithLockAsync(
            async () =>
            {
                await control.WriteStateAsync(Name, null, cancel);
                (_pipelines, _stored) = ([], null);
            },
            cancel
        );

    /// <summary>
    /// Compares the canaries with the target, and adds new ones from recent writes. The first call checks every pipeline.
    /// Later calls check those that have been written, and a few of the others in turn.
    /// </summary>
    /// <param name="onResults">
    /// Gets one result for each pipeline. The new fingerprints are stored only after it returns, so that a crash cannot
    /// lose an alarm.
    /// </param>
    public Task CheckAsync(Func<CanaryResult[], Task> onResults, bool stores, CancellationToken cancel) =>
        WithLockAsync(
            async () =>
            {
                var results = new CanaryResult[pipelines.Count];
                foreach ((int index, PipelineCanaries pipeline) in _pipelines.Index())
                {
                    if (_checks == 0 || pipeline.HasUncheckedWrites || IsInTurn(index))
                        results[index] = await pipeline.CheckAsync(cancel);
                }

                _checks++;
                await onResults(results);
                if (stores)
                    await StoreAsync(cancel);
            },
            cancel
        );

    public Task BeforeAsync(EntityPipeline pipeline, EntityBatch batch, CancellationToken cancel) =>
        WithLockAsync(
            () =>
                _pipelines is not []
                && batch.Entities.Count > 0
                && _pipelines[pipeline.Index].Remove(batch.Entities.Select(item => item.Key))
                    ? StoreAsync(cancel)
                    : Task.CompletedTask,
            cancel
        );

    public Task AfterAsync(EntityPipeline pipeline, EntityBatch loaded, CancellationToken cancel) =>
        WithLockAsync(
            () =>
            {
                _pipelines.ElementAtOrDefault(pipeline.Index)?.AddCandidates(loaded);
                return Task.CompletedTask;
            },
            cancel
        );

    public void Dispose() => _gate.Dispose();

    private bool IsInTurn(int pipeline) =>
        pipeline / PipelinesPerTurn == _checks % (((pipelines.Count - 1) / PipelinesPerTurn) + 1);

    private async Task StoreAsync(CancellationToken cancel)
    {
        List<CanaryList> lists = [.. _pipelines.Select(pipeline => pipeline.List).OfType<CanaryList>()];
        string? json =
            lists.Count == 0
                ? null
                : JsonSerializer.Serialize(lists, CanaryJsonContext.Default.IReadOnlyListCanaryList);
        if (json != _stored)
            await control.WriteStateAsync(Name, json, cancel);
        _stored = json;
    }

    private async Task WithLockAsync(Func<Task> work, CancellationToken cancel)
    {
        await _gate.WaitAsync(cancel);
        try
        {
            await work();
        }
        finally
        {
            _gate.Release();
        }
    }
}

[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower,
    DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingDefault
)]
[JsonSerializable(typeof(IReadOnlyList<CanaryList>))]
internal sealed partial class CanaryJsonContext : JsonSerializerContext;

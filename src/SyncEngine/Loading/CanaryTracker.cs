using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Loading;

/// <summary>
/// A few entities that the engine wrote last, with what the target then held of them. A target that is emptied or
/// rewound keeps its identity, and only they show it. One is struck from the stored list before it is written again.
/// </summary>
internal sealed class CanaryTracker(IReadOnlyList<EntityPipeline> pipelines, BindingRules rules, IControlStore control)
    : IWriteObserver,
        IDisposable
{
    private const string Name = "witnesses";

    private readonly SemaphoreSlim _gate = new(1);
    private PipelineCanaries[] _pipelines = [];
    private string? _stored;

    /// <summary>Whether anything has been written since they were last heard.</summary>
    public bool HasUncheckedWrites => Array.Exists(_pipelines, pipeline => pipeline.HasUncheckedWrites);

    /// <param name="excused">Entities that are about to be written, and so are not heard.</param>
    public void Open(StateEntries entries, DomainBinding present, DomainKeySet? excused = null)
    {
        _stored = entries.Text(Name);
        IReadOnlyList<CanaryList> lists = entries.Read(Name, CanaryJson.Default.IReadOnlyListCanaryList) ?? [];
        _pipelines = [.. pipelines.Select(pipeline => OpenPipeline(pipeline, present.Targets[pipeline.Index]))];

        foreach (EntityPipeline pipeline in pipelines.Where(pipeline => excused?[pipeline.Index].Count > 0))
            _pipelines[pipeline.Index].Remove(excused![pipeline.Index].Read());

        PipelineCanaries OpenPipeline(EntityPipeline pipeline, TargetSnapshot target)
        {
            string targetDigest = Digest.Of([
                pipeline.Table,
                target.Shape,
                .. target.Stores.Select(store => DomainBinding.NameOf(target, store)),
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

    /// <summary>Forgets them, and keeps none until they are opened again: for work that writes without telling them.</summary>
    public Task ClearAsync(CancellationToken cancel) =>
        InTurnAsync(
            async () =>
            {
                await control.WriteStateAsync(Name, null, cancel);
                (_pipelines, _stored) = ([], null);
            },
            cancel
        );

    /// <summary>Looks at them, and takes on new ones.</summary>
    /// <param name="judge">Gets what they say, by feed. They are stored as they now are only if it returns.</param>
    public Task CheckAsync(Func<CanaryResult[], Task> judge, bool stores, CancellationToken cancel) =>
        InTurnAsync(
            async () =>
            {
                var canaryResult = new CanaryResult[pipelines.Count];
                foreach ((int index, PipelineCanaries pipeline) in _pipelines.Index())
                    canaryResult[index] = await pipeline.CheckAsync(cancel);
                await judge(canaryResult);
                if (stores)
                    await StoreAsync(cancel);
            },
            cancel
        );

    public Task BeforeAsync(EntityPipeline pipeline, EntityBatch batch, CancellationToken cancel) =>
        InTurnAsync(
            () =>
                _pipelines is not []
                && batch.Entities.Count > 0
                && _pipelines[pipeline.Index].Remove(batch.Entities.Select(item => item.Key))
                    ? StoreAsync(cancel)
                    : Task.CompletedTask,
            cancel
        );

    public Task AfterAsync(EntityPipeline pipeline, EntityBatch loaded, CancellationToken cancel) =>
        InTurnAsync(
            () =>
            {
                _pipelines.ElementAtOrDefault(pipeline.Index)?.AddCandidates(loaded);
                return Task.CompletedTask;
            },
            cancel
        );

    public void Dispose() => _gate.Dispose();

    private async Task StoreAsync(CancellationToken cancel)
    {
        List<CanaryList> lists = [.. _pipelines.Select(pipeline => pipeline.List).OfType<CanaryList>()];
        string? json =
            lists.Count == 0 ? null : JsonSerializer.Serialize(lists, CanaryJson.Default.IReadOnlyListCanaryList);
        if (json != _stored)
            await control.WriteStateAsync(Name, json, cancel);
        _stored = json;
    }

    private async Task InTurnAsync(Func<Task> work, CancellationToken cancel)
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
internal sealed partial class CanaryJson : JsonSerializerContext;

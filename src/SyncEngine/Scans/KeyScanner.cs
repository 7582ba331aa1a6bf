using System.Runtime.CompilerServices;
using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Sources;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Scans;

/// <summary>Says which keys a scan visits, and how fast.</summary>
/// <param name="Name">The name of the state entry that holds its checkpoint.</param>
internal sealed record ScanPlan(string Name, IReadOnlyList<EntityPipeline> Pipelines)
{
    public Func<EntityPipeline, KeyRange> Range { get; init; } = _ => KeyRange.All;

    /// <summary>
    /// If set, supplies the keys in place of the source. They come in no order, so such a scan cannot be resumed.
    /// </summary>
    public Func<EntityPipeline, IEnumerable<Key>>? Keys { get; init; }

    /// <summary>Whether it is a refresh of only some pipelines, or a load that leaves out a pipeline which needs it.</summary>
    public bool IsPartial { get; init; }

    public Shard? Shard { get; init; }

    public int? Rate { get; init; }

    /// <summary>The most keys to visit in this call; null for all that are left.</summary>
    public long? Limit { get; init; }

    /// <summary>Whether the source's keys are counted in the background, to show progress as a percentage.</summary>
    public bool IsCounted { get; init; } = true;

    /// <summary>
    /// Whether too many failed entities stop the scan. False if the scan is the domain's only way to find changes,
    /// because failed changes never stop a run.
    /// </summary>
    public bool HasFailureThreshold { get; init; } = true;

    /// <summary>
    /// The least time between two checkpoints. Comparing a batch costs little more than storing a checkpoint, so scans
    /// that compare store fewer.
    /// </summary>
    public TimeSpan SaveInterval =>
        Name.StartsWith(StateEntries.ScanPrefix, StringComparison.Ordinal)
            ? TimeSpan.FromMilliseconds(250)
            : TimeSpan.Zero;

    /// <summary>
    /// A digest of the scan generation, the domain's files and the key range. A checkpoint is resumed only if it has
    /// the same digest. Release 0.1.0 computed it in the same way.
    /// </summary>
    public string ScopeIn(string scanGeneration, string fingerprint) =>
        Digest.Of([
            scanGeneration,
            fingerprint,
            .. Pipelines.Select(pipeline => IsPartial ? $"{pipeline.Index}" : Range(pipeline).ToString()),
        ]);
}

/// <summary>What a scan does with each batch of keys: load it, or only compare it.</summary>
internal interface IScanStep
{
    /// <summary>The entities that still differ after they were written, to be stored with the checkpoint.</summary>
    Drift? Drift => null;

    /// <summary>
    /// The threshold that may stop the scan by throwing from <see cref="VisitAsync"/>; null for a step that loads
    /// nothing.
    /// </summary>
    FailureThreshold? Threshold => null;

    /// <summary>Handles one batch. Calls may be concurrent.</summary>
    /// <returns>The keys that are deferred to <see cref="FinishAsync"/>. A resumed scan visits them again.</returns>
    Task<IReadOnlyList<Key>> VisitAsync(EntityPipeline pipeline, IReadOnlyList<Key> keys, CancellationToken cancel);

    Task FinishAsync(CancellationToken cancel);
}

/// <summary>
/// Goes through the source's keys in order, passes each batch to an <see cref="IScanStep"/>, and stores a checkpoint as
/// batches finish. Each batch holds the <see cref="ScanChangeLock"/>.
/// </summary>
internal sealed class KeyScanner(
    int pipelineCount,
    ScanChangeLock scanLock,
    LookupCache lookups,
    ProgressReporter progress,
    TimeProvider time
)
{
    private const int SampleSize = 200;

    /// <summary>Visits all keys from the checkpoint on, and finishes the step.</summary>
    public async Task RunAsync(ScanPlan plan, CheckpointWriter checkpoint, IScanStep step, CancellationToken cancel)
    {
        // An audit continues in every run, which is not worth a message.
        if (checkpoint.IsResumed && plan.Name != StateEntries.AuditName)
            progress.Resume(checkpoint.Current.Done);
        await RevisitAsync(plan, checkpoint, step, cancel);
        await WalkAsync(plan, checkpoint, step, cancel);
        await FinishAsync(checkpoint, step, cancel);
    }

    /// <summary>
    /// Visits the keys that were deferred when the scan was stopped. The checkpoint has already passed them.
    /// </summary>
    public async Task RevisitAsync(ScanPlan plan, CheckpointWriter checkpoint, IScanStep step, CancellationToken cancel)
    {
        lookups.Invalidate();
        using var deferred = new DomainKeySet(pipelineCount);
        await checkpoint.ReadDeferredKeysAsync(deferred, cancel);
        foreach (EntityPipeline pipeline in plan.Pipelines.Where(pipeline => deferred[pipeline.Index].Count > 0))
        {
            Task VisitAsync(Key[] keys, CancellationToken token) =>
                scanLock.RunBatchAsync(() => step.VisitAsync(pipeline, keys, token), token);
            Task VisitDeferredAsync(IReadOnlySet<PipelineKey> _) =>
                KeyBatches.ForEachAsync(pipeline, deferred[pipeline.Index].Read(), VisitAsync, cancel);
            await UnderThresholdAsync(plan, checkpoint, step, VisitDeferredAsync, cancel);
        }
    }

    /// <summary>Visits keys from the checkpoint on.</summary>
    /// <returns>True if it reached the last key; false if it stopped at the plan's limit.</returns>
    public async Task<bool> WalkAsync(
        ScanPlan plan,
        CheckpointWriter checkpoint,
        IScanStep step,
        CancellationToken cancel
    )
    {
        using var stopCounting = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        Task<long?> total = plan.IsCounted
            ? Task.Run(() => CountAsync(plan, stopCounting.Token))
            : Task.FromResult(checkpoint.Current.Total);
        long end = plan.Limit is long limit ? checkpoint.Current.Done + limit : long.MaxValue;
        try
        {
            await UnderThresholdAsync(plan, checkpoint, step, WalkPipelinesAsync, cancel);
            return checkpoint.Current.Done < end;
        }
        finally
        {
            await stopCounting.CancelAsync();
            await total;
            if (plan.Limit is null)
                progress.Finish(checkpoint.Current.Done);
        }

        async Task WalkPipelinesAsync(IReadOnlySet<PipelineKey> sampled)
        {
            var left = new Queue<EntityPipeline>(
                plan.Pipelines.Where(pipeline => pipeline.Index >= checkpoint.Current.Pipeline)
            );
            while (left.Count > 0 && checkpoint.Current.Done < end)
                await WorkerPool.RunAsync(
                    ListBatchesAsync(plan, left, checkpoint.Current, end - checkpoint.Current.Done, cancel),
                    left.Peek().Limits.Parallelism,
                    (batch, token) => VisitAsync(checkpoint, step, batch.Pipeline, Unsampled(batch), token),
                    cancel,
                    AdvanceAsync
                );

            Key[] Unsampled((EntityPipeline Pipeline, Key[] Keys) batch) =>
                sampled.Count == 0
                    ? batch.Keys
                    : [.. batch.Keys.Where(key => !sampled.Contains(new(batch.Pipeline.Index, key)))];
        }

        Task AdvanceAsync(List<(EntityPipeline Pipeline, Key[] Keys)> batches)
        {
            Checkpoint reached = checkpoint.Current with
            {
                Pipeline = batches[^1].Pipeline.Index,
                After = batches[^1].Keys[^1].Text,
                Done = checkpoint.Current.Done + batches.Sum(batch => batch.Keys.Length),
                Total = total.IsCompletedSuccessfully ? total.Result : null,
                Drift = step.Drift,
            };
            if (plan.Limit is null)
                progress.Advance(reached.Done, reached.Total);
            return checkpoint.AdvanceAsync(reached, cancel);
        }
    }

    public async Task FinishAsync(CheckpointWriter checkpoint, IScanStep step, CancellationToken cancel)
    {
        await scanLock.RunExclusiveAsync(() => step.FinishAsync(cancel), cancel);
        await checkpoint.AdvanceAsync(checkpoint.Current with { Drift = step.Drift }, cancel);
    }

    private Task VisitAsync(
        CheckpointWriter checkpoint,
        IScanStep step,
        EntityPipeline pipeline,
        Key[] keys,
        CancellationToken cancel
    ) =>
        scanLock.RunBatchAsync(
            async () =>
                await checkpoint.DeferKeysAsync(pipeline, await step.VisitAsync(pipeline, keys, cancel), cancel),
            cancel
        );

    /// <summary>
    /// Runs a walk over the keys. If the failure threshold stops it, loads a sample of all the plan's keys. If enough
    /// of the sample loads, runs the walk again from its checkpoint.
    /// </summary>
    /// <param name="walk">Gets the keys that the sample has already visited, to skip them.</param>
    private async Task UnderThresholdAsync(
        ScanPlan plan,
        CheckpointWriter checkpoint,
        IScanStep step,
        Func<IReadOnlySet<PipelineKey>, Task> walk,
        CancellationToken cancel
    )
    {
        try
        {
            await walk(new HashSet<PipelineKey>());
        }
        catch (SyncException error) when (error == step.Threshold?.Error)
        {
            var sample = new EvenSample<(EntityPipeline Pipeline, Key Key)>(SampleSize);
            foreach (EntityPipeline pipeline in plan.Pipelines)
            {
                await foreach (IEnumerable<Key> page in ListAsync(plan, pipeline, null, long.MaxValue, cancel))
                    page.ToList().ForEach(key => sample.Add((pipeline, key)));
            }

            await step.Threshold.CheckSampleAsync(sample.Items.Count, VisitSampleAsync);
            await walk(sample.Items.Select(item => new PipelineKey(item.Pipeline.Index, item.Key)).ToHashSet());

            async Task VisitSampleAsync()
            {
                foreach (
                    IGrouping<EntityPipeline, Key> keys in sample.Items.GroupBy(item => item.Pipeline, item => item.Key)
                )
                    await VisitAsync(checkpoint, step, keys.Key, [.. keys], cancel);
            }
        }
    }

    /// <summary>
    /// Lists the batches of the next pipeline, and of those after it that need not wait for it. Many small tables then keep
    /// every worker busy.
    /// </summary>
    /// <param name="left">The pipelines that are listed are removed from it.</param>
    private async IAsyncEnumerable<(EntityPipeline Pipeline, Key[] Keys)> ListBatchesAsync(
        ScanPlan plan,
        Queue<EntityPipeline> left,
        Checkpoint from,
        long limit,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        do
        {
            EntityPipeline pipeline = left.Dequeue();
            Key? after = pipeline.Index == from.Pipeline && from.After is { } text ? new Key(text) : null;
            IAsyncEnumerable<IEnumerable<Key>> pages = ListAsync(plan, pipeline, after, limit, cancel);
            await foreach (
                Key[] keys in KeyBatches.Of(
                    pages,
                    pipeline.Limits.BatchSize,
                    plan.Rate ?? pipeline.Limits.MaxRate,
                    time,
                    cancel
                )
            )
                yield return (pipeline, keys);
        } while (plan.Limit is null && left.Count > 0 && await left.Peek().IsIndependentAsync(cancel));
    }

    private static async IAsyncEnumerable<IEnumerable<Key>> ListAsync(
        ScanPlan plan,
        EntityPipeline pipeline,
        Key? after,
        long limit,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        if (plan.Keys is { } given)
        {
            yield return given(pipeline).Where(IsInShard);
            yield break;
        }

        await foreach (IReadOnlyList<Key> page in pipeline.ListKeysAsync(plan.Range(pipeline), after, cancel))
        {
            yield return page.Take((int)Math.Min(limit, page.Count)).Where(IsInShard);
            limit -= page.Count;
            if (limit <= 0)
                yield break;
        }

        bool IsInShard(Key key) => plan.Shard?.Holds(key) != false;
    }

    /// <summary>Estimates the number of keys. It is only for the progress display, so a failure is ignored.</summary>
    private static async Task<long?> CountAsync(ScanPlan plan, CancellationToken cancel)
    {
        try
        {
            long total = 0;
            foreach (EntityPipeline pipeline in plan.Pipelines)
                total += await pipeline.Source.EstimateAsync(plan.Range(pipeline), cancel);
            return total / (plan.Shard?.Count ?? 1);
        }
        catch (Exception error) when (error is SyncException or OperationCanceledException)
        {
            return null;
        }
    }
}

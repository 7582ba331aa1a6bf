using SyncEngine.Binding;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>Is told of each write. Calls may overlap.</summary>
internal interface IWriteObserver
{
    Task BeforeAsync(EntityPipeline pipeline, EntityBatch batch, CancellationToken cancel);

    /// <param name="loaded">The entities that the target has taken.</param>
    Task AfterAsync(EntityPipeline pipeline, EntityBatch loaded, CancellationToken cancel);

    /// <summary>Called before a commit in which the target changes other rows of the domain by way of a foreign key.</summary>
    Task BeforeSideEffectsAsync(IReadOnlyList<AffectedRow> rows, CancellationToken cancel) => Task.CompletedTask;
}

/// <summary>Writes a batch that has been read, and records how each of its entities fared.</summary>
internal sealed class BatchWriter(
    IFailureRecorder failureRecorder,
    RunCounters counters,
    WarningList warnings,
    Func<CancellationToken, Task> ensureLockHeld
)
{
    /// <summary>Writes batches whose entities may need each other.</summary>
    /// <param name="threshold">Judges the failures before they are recorded; null to record any number.</param>
    /// <returns>By batch. The failures include those of the reading.</returns>
    public async Task<IReadOnlyList<WriteResult>> WriteAsync(
        IReadOnlyList<(EntityPipeline Pipeline, EntityBatch Batch)> batches,
        IReadOnlyList<IWriteObserver> observers,
        FailureThreshold? threshold,
        CancellationToken cancel
    )
    {
        foreach ((EntityPipeline pipeline, EntityBatch batch) in batches)
        {
            if (batch.OwnedByOthers.Count > 0 && !pipeline.IsFiltered)
                warnings.Add(
                    "Some keys that the source lacks are another domain's too, so nothing of them was deleted. Give each domain keys of its own."
                );
            foreach (IWriteObserver observer in observers)
                await observer.BeforeAsync(pipeline, batch, cancel);
        }

        IReadOnlyList<WriteResult> results = batches.All(item => item.Batch.Entities.Count == 0)
            ? [.. batches.Select(_ => new WriteResult())]
            : await batches[0]
                .Pipeline.CallTargetAsync(
                    target =>
                        target.WriteTogetherAsync(
                            [.. batches.Select(item => (item.Pipeline.Target, item.Batch))],
                            BeforeCommitAsync,
                            cancel
                        ),
                    cancel
                );
        foreach (((EntityPipeline pipeline, EntityBatch batch), WriteResult result) in batches.Zip(results))
            await RecordAsync(pipeline, batch, result, observers, threshold, cancel);
        return results;

        async Task BeforeCommitAsync(IReadOnlyList<AffectedRow> touched)
        {
            foreach (IWriteObserver observer in touched is [] ? [] : observers)
                await observer.BeforeSideEffectsAsync(touched, cancel);
            await ensureLockHeld(cancel);
        }
    }

    private async Task RecordAsync(
        EntityPipeline pipeline,
        EntityBatch batch,
        WriteResult result,
        IReadOnlyList<IWriteObserver> observers,
        FailureThreshold? threshold,
        CancellationToken cancel
    )
    {
        result.Failures.InsertRange(0, batch.Failures);
        result.Warnings.ForEach(warnings.Add);

        // A conflict in a first try is not yet a failure, since the load tries that entity again before it finishes.
        List<EntityFailure> failed = result.Failures.FindAll(failure =>
            !batch.IsFirstTry || failure.Error.Fault != Fault.Conflict
        );
        counters.Add(result.Written, result.Deleted, failed.Count);
        threshold?.Add(
            result.Written + result.Deleted,
            FailuresForThreshold(pipeline, batch, result.Failures, threshold.IsSampling)
        );
        HashSet<Key> unsettled =
        [
            .. result.Failures.Select(failure => failure.Key),
            .. result.Superseded.Select(item => item.Key),
        ];
        EntityBatch loaded = batch.Without(unsettled);
        await failureRecorder.RecordAsync(
            pipeline,
            loaded.Entities.Select(item => item.Key).Concat(batch.OwnedByOthers),
            failed,
            cancel
        );
        foreach (IWriteObserver observer in observers)
            await observer.AfterAsync(pipeline, loaded, cancel);
    }

    /// <summary>The failures that may point to the configuration. A conflict does not, since one bad row may keep thousands waiting.</summary>
    private List<EntityFailure> FailuresForThreshold(
        EntityPipeline pipeline,
        EntityBatch batch,
        List<EntityFailure> failures,
        bool countsKnown
    )
    {
        HashSet<Key> absent = failures.Count == 0 ? [] : [.. batch.Absent];
        return failures.FindAll(failure =>
            !absent.Contains(failure.Key)
            && (countsKnown || !failureRecorder.HasFailed(pipeline, failure.Key))
            && failure.Error.Fault != Fault.Conflict
        );
    }
}

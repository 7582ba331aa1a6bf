using SyncEngine.Binding;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>Is notified before and after each batch is written to the target. Calls may be concurrent.</summary>
internal interface IWriteObserver
{
    Task BeforeAsync(EntityPipeline pipeline, EntityBatch batch, CancellationToken cancel);

    /// <param name="loaded">The entities that were written or deleted successfully.</param>
    Task AfterAsync(EntityPipeline pipeline, EntityBatch loaded, CancellationToken cancel);

    /// <summary>Called before a commit in which a foreign key's action has changed other rows of the domain.</summary>
    Task BeforeSideEffectsAsync(IReadOnlyList<AffectedRow> rows, CancellationToken cancel) => Task.CompletedTask;
}

/// <summary>
/// Writes batches of transformed entities to the target, and records each entity as loaded or failed.
/// </summary>
internal sealed class BatchWriter(
    IFailureRecorder failureRecorder,
    RunCounters counters,
    WarningList warnings,
    Func<CancellationToken, Task> ensureLockHeld
)
{
    /// <summary>
    /// Writes one batch for each of some pipelines. A database target writes them in one transaction, since their rows
    /// may refer to each other.
    /// </summary>
    /// <param name="threshold">
    /// May stop the scan before the failures are recorded. Null records any number of failures.
    /// </param>
    /// <returns>
    /// One result for each batch. Its failures include the entities that could not be read or transformed.
    /// </returns>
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
                    MessageCode.SharedTarget,
                    "Another domain writes some of the keys that this source lacks, so those entities were not deleted. Give each domain keys of its own."
                );
            foreach (IWriteObserver observer in observers)
                await observer.BeforeAsync(pipeline, batch, cancel);
        }

        IReadOnlyList<WriteResult> results = batches.All(item => item.Batch.Entities.Count == 0)
            ? [.. batches.Select(_ => new WriteResult())]
            : await WriteToTargetAsync(batches, BeforeCommitAsync, cancel);
        foreach (((EntityPipeline pipeline, EntityBatch batch), WriteResult result) in batches.Zip(results))
            await RecordAsync(pipeline, batch, result, observers, threshold, cancel);
        return results;

        async Task BeforeCommitAsync(IReadOnlyList<AffectedRow> affected)
        {
            foreach (IWriteObserver observer in affected is [] ? [] : observers)
                await observer.BeforeSideEffectsAsync(affected, cancel);
            await ensureLockHeld(cancel);
        }
    }

    /// <summary>
    /// If the target refuses every write to one discovered table, as with a broken trigger, its entities fail and the run
    /// continues, so that the domain's other tables are still synced.
    /// </summary>
    private static async Task<IReadOnlyList<WriteResult>> WriteToTargetAsync(
        IReadOnlyList<(EntityPipeline Pipeline, EntityBatch Batch)> batches,
        Func<IReadOnlyList<AffectedRow>, Task> beforeCommit,
        CancellationToken cancel
    )
    {
        (EntityPipeline first, EntityBatch batch) = batches[0];
        List<(ITarget, EntityBatch)> writes = [.. batches.Select(item => (item.Pipeline.Target, item.Batch))];
        try
        {
            return await first.CallTargetAsync(
                target => target.WriteTogetherAsync(writes, beforeCommit, cancel),
                cancel
            );
        }
        catch (SyncException error)
            when (error.Fault is Fault.Invalid or Fault.Denied && batches.Count == 1 && first.IsDiscovered)
        {
            // If a migration is the cause, this throws, and the domain is bound again.
            await first.CallTargetAsync(target => target.EnsureUnchangedAsync(cancel), cancel);
            var result = new WriteResult();
            result.Failures.AddRange(batch.Entities.Select(item => new EntityFailure(item.Key, error)));
            return [result];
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

        // A constraint conflict on the first try is not recorded as a failure, because the session retries the entity
        // before it finishes.
        List<EntityFailure> failed = result.Failures.FindAll(failure =>
            !batch.IsFirstTry || failure.Error.Fault != Fault.Conflict
        );
        counters.Add(result.Written, result.Unchanged, result.Deleted, failed.Count);
        threshold?.Add(
            result.Written + result.Deleted,
            FailuresForThreshold(pipeline, batch, result.Failures, threshold.IsSampling)
        );
        HashSet<Key> notLoaded =
        [
            .. result.Failures.Select(failure => failure.Key),
            .. result.Superseded.Select(item => item.Key),
        ];
        EntityBatch loaded = batch.Without(notLoaded);
        await failureRecorder.RecordAsync(
            pipeline,
            loaded.Entities.Select(item => item.Key).Concat(batch.OwnedByOthers),
            failed,
            cancel
        );
        foreach (IWriteObserver observer in observers)
            await observer.AfterAsync(pipeline, loaded, cancel);
    }

    /// <summary>
    /// The failures that count toward the failure threshold. Constraint conflicts do not count, because one bad row can
    /// block thousands of correct entities.
    /// </summary>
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

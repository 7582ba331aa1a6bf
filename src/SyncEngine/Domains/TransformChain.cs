using SyncEngine.Faults;

namespace SyncEngine.Domains;

/// <summary>Runs transforms over a batch, in their order.</summary>
/// <param name="transforms">Each an <see cref="ITransform"/>, an <see cref="IBatchTransform"/>, or both.</param>
/// <param name="hasAsyncVoid">Whether the transforms' code has an <c>async void</c> method.</param>
internal sealed class TransformChain(IReadOnlyList<object> transforms, bool hasAsyncVoid)
{
    /// <summary>Held while an <see cref="ITransform"/> runs, so that its author need not think about threads.</summary>
    private readonly Lock _gate = new();

    /// <returns>The entities that failed, each with its error.</returns>
    /// <exception cref="SyncException">
    /// A batch transform threw, and may have left any of the entities half edited.
    /// </exception>
    public async Task<Dictionary<Entity, SyncException>> ApplyAsync(
        IReadOnlyList<Entity> batch,
        CancellationToken cancel
    )
    {
        Dictionary<Entity, SyncException> failures = [];
        foreach (object transform in transforms)
        {
            foreach (Entity entity in transform is ITransform ? Unfailed() : [])
            {
                try
                {
                    await ApplyAsync((ITransform)transform, entity).WaitAsync(cancel);
                }
                catch (Exception error) when (error is not OutOfMemoryException && !cancel.IsCancellationRequested)
                {
                    failures[entity] = TransformErrors.OfEntity(transform, error);
                }
            }

            if (transform is IBatchTransform whole && Unfailed() is [_, ..] entities)
                await ApplyAsync(whole, entities, cancel);
        }

        return failures;

        Entity[] Unfailed() => [.. batch.Where(entity => !failures.ContainsKey(entity))];
    }

    private async Task ApplyAsync(IBatchTransform transform, Entity[] batch, CancellationToken cancel)
    {
        try
        {
            Task work = hasAsyncVoid
                ? AsyncVoidTracker.RunAsync(async () => await transform.ApplyAsync(batch, cancel))
                : transform.ApplyAsync(batch, cancel).AsTask();
            await work.WaitAsync(cancel);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            cancel.ThrowIfCancellationRequested();
            throw TransformErrors.OfBatch(transform, error);
        }
    }

    private Task ApplyAsync(ITransform transform, Entity entity)
    {
        lock (_gate)
        {
            if (hasAsyncVoid)
                return AsyncVoidTracker.RunAsync(() => transform.Apply(entity));

            transform.Apply(entity);
            return Task.CompletedTask;
        }
    }
}

namespace SyncEngine;

/// <summary>Changes a batch of entities between reading and writing, and may call a service to do so.</summary>
/// <remarks>
/// Batch transforms and <see cref="ITransform"/>s run together, in order of class name. A batch transform may be called
/// for several batches at once.
/// </remarks>
public interface IBatchTransform
{
    /// <summary>Edits the entities in place.</summary>
    /// <remarks>
    /// After an exception the entities are read again and tried in halves, until the one at fault is found and failed.
    /// An outage (a refused connection, a timeout, 429 or 5xx) is tried again, and then fails the run and no entity.
    /// </remarks>
    ValueTask ApplyAsync(IReadOnlyList<Entity> batch, CancellationToken cancellationToken);
}

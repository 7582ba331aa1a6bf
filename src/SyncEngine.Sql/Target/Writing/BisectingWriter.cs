using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Planning;

namespace SyncEngine.Sql.Target.Writing;

/// <summary>
/// Writes a batch in one transaction. If the target rejects its data, splits the batch and retries the parts, until
/// only the failing entities are left out.
/// </summary>
internal sealed class BisectingWriter(SqlSession session, WriteTransaction transaction, CancellationToken cancel)
{
    /// <summary>
    /// After this many failures in a row, as when an error table is retried, the next entities are tried alone at once. Halving
    /// a batch in which every entity fails takes two transactions for each.
    /// </summary>
    private const int FailuresBeforeSingly = 8;

    private readonly DependencyOrderWriter _conflicts = new(session, transaction, cancel);

    /// <summary>How many entities in a row have failed when they were written alone.</summary>
    private int _failedInARow;

    public async Task WriteAsync(List<EntityWrite> writes)
    {
        await WriteOrNarrowAsync(writes);
        await _conflicts.ReportDependenciesAsync(writes);
    }

    public static List<T>[] Halve<T>(List<T> items) => [items[..(items.Count / 2)], items[(items.Count / 2)..]];

    private async Task WriteOrNarrowAsync(List<EntityWrite> writes)
    {
        if (writes.Count == 0)
            return;

        int tried = 0;
        while (_failedInARow >= FailuresBeforeSingly && tried < writes.Count - 1)
            await WriteOrNarrowAsync([writes[tried++]]);
        writes = writes[tried..];
        if (await transaction.TryAsync(writes, WriteOrder.DeletesFirst) is not { } error)
        {
            _failedInARow = 0;
            return;
        }

        // After the first try, these entities are together because they depend on each other. Halving them by position
        // would separate entities that need one transaction.
        if (error.Fault == Fault.Conflict || (writes.Count > 1 && !writes[0].Batch.IsFirstTry))
        {
            await _conflicts.WriteAsync(writes);
        }
        else if (writes.Count == 1)
        {
            writes[0].Fail(error);
            if (++_failedInARow == FailuresBeforeSingly)
            {
                foreach (string statement in session.Preparations)
                    await session.ExecuteAsync(statement, cancel);
            }
        }
        else
        {
            writes[0].Batch.Context.HasRejectedData = true;

            // Entities that are already up to date in the target count as written, whatever happens to the others.
            transaction.Unchanged.ForEach(write => write.Succeed(isHeld: true, isUnchanged: true));
            foreach (List<EntityWrite> part in Split(writes.FindAll(write => write.IsPending)))
                await WriteOrNarrowAsync(part);
        }
    }

    /// <summary>
    /// Isolates the entity that the server's error pointed to. If it pointed to none, halves the batch.
    /// </summary>
    private List<EntityWrite>[] Split(List<EntityWrite> writes)
    {
        int suspect = writes.FindIndex(write => write.Position == transaction.SuspectPosition);
        if (suspect < 0)
            return Halve(writes);

        // If the suspect is near the start, halve the rest too. Otherwise a batch in which every entity is bad would
        // take quadratic time.
        List<EntityWrite> rest = writes[(suspect + 1)..];
        bool isEarly = suspect < writes.Count / 16;
        return [writes[..suspect], [writes[suspect]], .. isEarly ? Halve(rest) : [rest]];
    }
}

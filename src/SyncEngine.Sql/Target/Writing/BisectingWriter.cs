using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Planning;

namespace SyncEngine.Sql.Target.Writing;

/// <summary>Writes a batch in one transaction. If its data fails, narrows it down until exactly the failing entities are left out.</summary>
internal sealed class BisectingWriter(SqlSession session, WriteTransaction transaction, CancellationToken cancel)
{
    private readonly DependencyOrderWriter _conflicts = new(session, transaction, cancel);

    public async Task WriteAsync(List<EntityWrite> writes)
    {
        await WriteOrNarrowAsync(writes);
        await _conflicts.ReportDependenciesAsync(writes);
    }

    public static List<T>[] Halve<T>(List<T> items) => [items[..(items.Count / 2)], items[(items.Count / 2)..]];

    private async Task WriteOrNarrowAsync(List<EntityWrite> writes)
    {
        if (await transaction.TryAsync(writes, WriteOrder.DeletesFirst) is not { } error)
            return;

        // After the first try, the entities are here because they depend on each other. Halving them by position would part those that need one transaction.
        if (error.Fault == Fault.Conflict || (writes.Count > 1 && !writes[0].Batch.IsFirstTry))
        {
            await _conflicts.WriteAsync(writes);
        }
        else if (writes.Count == 1)
        {
            writes[0].Fail(error);
        }
        else
        {
            writes[0].Batch.Context.HasRejectedData = true;

            // Those that the target holds already are written, whatever becomes of the others.
            transaction.Unchanged.ForEach(write => write.Succeed(isHeld: true));
            foreach (List<EntityWrite> part in Split(writes.FindAll(write => write.IsPending)))
                await WriteOrNarrowAsync(part);
        }
    }

    /// <summary>Sets apart the entity that the server pointed to, or else halves the batch.</summary>
    private List<EntityWrite>[] Split(List<EntityWrite> writes)
    {
        int suspect = writes.FindIndex(write => write.Position == transaction.SuspectPosition);
        if (suspect < 0)
            return Halve(writes);

        // What follows an early suspect is halved too, or a batch that is all bad would take quadratic time.
        List<EntityWrite> rest = writes[(suspect + 1)..];
        bool isEarly = suspect < writes.Count / 16;
        return [writes[..suspect], [writes[suspect]], .. isEarly ? Halve(rest) : [rest]];
    }
}

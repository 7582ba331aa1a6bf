using SyncEngine.Faults;
using SyncEngine.Sql.Connections;

namespace SyncEngine.Sql.Target;

/// <summary>Writes a batch in one transaction. If its data fails, narrows it down until exactly the failing entities are left out.</summary>
internal sealed class BisectingWriter(SqlSession session, BatchTransaction transaction, CancellationToken cancel)
{
    private readonly ConflictWriter _conflicts = new(session, transaction, cancel);

    public async Task WriteAsync(List<Member> members)
    {
        await WriteOrNarrowAsync(members);
        await _conflicts.ReportDependenciesAsync(members);
    }

    public static List<T>[] Halve<T>(List<T> items) => [items[..(items.Count / 2)], items[(items.Count / 2)..]];

    private async Task WriteOrNarrowAsync(List<Member> members)
    {
        if (await transaction.TryAsync(members, WriteOrder.DeletesFirst) is not { } error)
            return;

        // After the first try, the entities are here because they depend on each other. Halving them by position would part those that need one transaction.
        if (error.Fault == Fault.Conflict || (members.Count > 1 && !members[0].Pipeline.IsFirstTry))
        {
            await _conflicts.WriteAsync(members);
        }
        else if (members.Count == 1)
        {
            members[0].Fail(error);
        }
        else
        {
            members[0].Pipeline.Writing.HasRefused = true;

            // Those that the target holds already are written, whatever becomes of the others.
            transaction.Unchanged.ForEach(member => member.Succeed(isHeld: true));
            foreach (List<Member> part in Split(members.FindAll(member => member.IsDue)))
                await WriteOrNarrowAsync(part);
        }
    }

    /// <summary>Sets apart the entity that the server pointed to, or else halves the batch.</summary>
    private List<Member>[] Split(List<Member> members)
    {
        int suspect = members.FindIndex(member => member.Position == transaction.Suspect);
        if (suspect < 0)
            return Halve(members);

        // What follows an early suspect is halved too, or a batch that is all bad would take quadratic time.
        List<Member> rest = members[(suspect + 1)..];
        bool isEarly = suspect < members.Count / 16;
        return [members[..suspect], [members[suspect]], .. isEarly ? Halve(rest) : [rest]];
    }
}

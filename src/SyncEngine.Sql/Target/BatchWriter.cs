using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Untangling;

namespace SyncEngine.Sql.Target;

/// <summary>Writes a batch in one transaction. If its data fails, narrows it down until exactly the failing entities are left out.</summary>
internal sealed class BatchWriter(SqlSession session, BatchTransaction transaction, CancellationToken cancel)
{
    /// <summary>Up to this many entities are each tried, so that each has the server's own reason.</summary>
    private const int FewEntities = 16;

    public async Task WriteAsync(List<Member> members)
    {
        if (await transaction.TryAsync(members, WriteOrder.DeletesFirst) is not { } error)
            return;

        if (error.Fault == Fault.Conflict)
        {
            await WriteGroupsAsync(await GroupAsync(members));
        }
        else if (members.Count == 1)
        {
            Fail(members[0], error);
        }
        else
        {
            members[0].Feed.Writing.HasRefused = true;
            foreach (List<Member> part in Split(WithoutUnchanged(members)))
                await WriteAsync(part);
        }
    }

    private static void Fail(Member member, SyncException error) =>
        member.Feed.Result.Failures.Add(new(member.Entity.Key, error));

    private static List<T>[] Halves<T>(List<T> items) => [items[..(items.Count / 2)], items[(items.Count / 2)..]];

    /// <summary>Those that the target holds already are written, whatever becomes of the others.</summary>
    private List<Member> WithoutUnchanged(List<Member> members)
    {
        List<Member> unchanged = transaction.Unchanged;
        unchanged.ForEach(member => member.Feed.Result.Written++);
        HashSet<int> done = [.. unchanged.Select(member => member.Position)];
        return members.FindAll(member => !done.Contains(member.Position));
    }

    /// <summary>Sets apart the entity that the server pointed to, or else halves the batch.</summary>
    private List<Member>[] Split(List<Member> members)
    {
        int suspect = members.FindIndex(member => member.Position == transaction.Suspect);
        if (suspect < 0)
            return Halves(members);

        // What follows an early suspect is halved too, or a batch that is all bad would take quadratic time.
        List<Member> rest = members[(suspect + 1)..];
        bool isEarly = suspect < members.Count / 16;
        return [members[..suspect], [members[suspect]], .. isEarly ? Halves(rest) : [rest]];
    }

    /// <summary>Entities that can only be written together make a group, and each group follows those that it needs.</summary>
    private async Task<List<List<Member>>> GroupAsync(List<Member> members)
    {
        if (members.Count == 1)
            return [members];

        List<FeedChanges> feeds = await FeedChanges.PlanAsync(session, members, cancel);
        return (await Tangle.ReadAsync(session, feeds, cancel)).Group(members);
    }

    private async Task WriteGroupsAsync(List<List<Member>> groups)
    {
        groups = await WithoutOrphansAsync(groups);
        if (groups is [var only])
        {
            await WriteGroupAsync(only);
        }
        else if (await transaction.TryAsync([.. groups.SelectMany(group => group)], WriteOrder.Untangled) is not null)
        {
            foreach (List<List<Member>> half in Halves(groups))
                await WriteGroupsAsync(half);
        }
    }

    /// <summary>The catalog does not tell of every rule, so the plain orders get their turn too.</summary>
    private async Task WriteGroupAsync(List<Member> group)
    {
        if (await TryBothAsync(group, WriteOrder.Untangled) is not { } untangled)
            return;

        foreach (Member member in group)
        {
            if (await TryBothAsync([member], WriteOrder.DeletesFirst) is not { } plain)
                continue;

            bool saysMore = plain.Fault == Fault.Conflict && (untangled.Fault == Fault.Conflict || group.Count == 1);
            Fail(member, saysMore ? untangled : plain);
        }
    }

    private async Task<SyncException?> TryBothAsync(List<Member> members, WriteOrder order)
    {
        SyncException? error = await transaction.TryAsync(members, order);
        return error is not null && transaction.OtherOrder is { } other
            ? await transaction.TryAsync(members, other)
            : error;
    }

    /// <summary>Trying each of thousands of rows whose parent is missing would take minutes, so one of them is tried for all.</summary>
    private async Task<List<List<Member>>> WithoutOrphansAsync(List<List<Member>> groups)
    {
        List<Member> members = [.. groups.SelectMany(group => group)];
        List<Orphan> orphans = members.Count > FewEntities ? await Orphans.FindAsync(session, members, cancel) : [];
        if (orphans.Count <= FewEntities)
            return groups;

        // A trigger may supply a parent, and chance keeps one true orphan from vouching for ever.
        Orphan sample = orphans[Random.Shared.Next(orphans.Count)];
        SyncException? error = await transaction.TryAsync([sample.Member], WriteOrder.Untangled);
        List<Orphan> failed = error is null ? [] : orphans;
        failed.ForEach(orphan => Fail(orphan.Member, orphan.Error));

        HashSet<int> settled = [sample.Member.Position, .. failed.Select(orphan => orphan.Member.Position)];
        return groups
            .ConvertAll(group => group.FindAll(member => !settled.Contains(member.Position)))
            .FindAll(group => group.Count > 0);
    }
}

using SyncEngine.Catalog;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;

namespace SyncEngine.Sql.Target;

/// <summary>What all writes to one feed's tables share.</summary>
/// <param name="Domain">Names the lock under which a successor waits for these writes.</param>
internal sealed record TableWriting(
    SqlDialect Dialect,
    ITableWriter Writer,
    TableSet Set,
    TableRules Rules,
    ChildLinks Links,
    MovedRows Moves,
    OtherWriters Others,
    string Domain
)
{
    /// <summary>What each writing transaction begins with, if the connection names a zone.</summary>
    public Statement? UseZone { get; init; }

    /// <summary>Whether the target has refused an entity's data since the domain was bound.</summary>
    public bool HasRefused { get; set; }

    /// <summary>Whether held rows are read whole, and checks tried on a copy. A table may refuse either, and still take the rows.</summary>
    public bool TakesShortcuts { get; set; } = Writer.TakesPackedCells;
}

/// <summary>One feed's part of a write.</summary>
/// <param name="isFinal">Whether nothing may be postponed: a moved row is then deleted, and a cascade fails its entity.</param>
internal sealed class FeedBatch(TableWriting writing, bool isFinal)
{
    public TableWriting Writing => writing;

    public bool IsFinal => isFinal;

    public WriteResult Result { get; } = new();
}

/// <summary>An entity that is to be written.</summary>
/// <param name="Position">In the whole write, as its rows have it.</param>
internal readonly record struct Member(FeedBatch Feed, MappedEntity Entity, int Position);

/// <summary>What writing some entities of one feed does to its tables.</summary>
internal sealed record FeedChanges(
    FeedBatch Feed,
    List<Member> Members,
    List<MappedEntity> Entities,
    List<TableChanges> Tables
)
{
    public static async Task<List<FeedChanges>> PlanAsync(
        SqlSession session,
        IEnumerable<Member> members,
        CancellationToken cancel
    )
    {
        List<FeedChanges> feeds = [];
        foreach (IGrouping<FeedBatch, Member> own in members.GroupBy(member => member.Feed))
        {
            var feed = new FeedChanges(own.Key, [.. own], [.. own.Select(member => member.Entity)], []);
            for (int i = 0; i < own.Key.Writing.Set.Tables.Count; i++)
                feed.Tables.Add(await feed.PlanTableAsync(session, i, cancel));
            feeds.Add(feed);
        }

        return feeds;
    }

    /// <summary>Whether a write changes no rows but its own, so that those which the tables hold already can be left out.</summary>
    public async Task<bool> IsSelfContainedAsync(SqlSession session, CancellationToken cancel)
    {
        TableRules rules = Feed.Writing.Rules;
        foreach (TableInfo table in Tables.Select(changes => changes.Mapping.Table))
        {
            if (!table.TakesBulkInserts || await rules.ListTriggersAsync(session, table, cancel) is [_, ..])
                return false;
        }

        return Tables.TrueForAll(table => table.Stale is [])
            || !(await rules.ListForeignKeysAsync(session, cancel)).Any(key =>
                key.ActsOnDelete && Tables.Exists(table => table.Mapping.Table.Is(key.Child))
            );
    }

    /// <summary>The members whose rows the tables all hold as they are, with none beside them.</summary>
    public List<Member> ListUnchanged()
    {
        HashSet<int> differing = [.. Tables.SelectMany(table => table.Differing).Select(row => row.Entity)];
        HashSet<Key> losing = [.. Tables.SelectMany(table => table.Stale).Select(row => row.Entity)];

        // Of a row that several entities have, only the first one's is listed.
        bool listsAll = Tables
            .Index()
            .All(table => table.Item.Rows.Count == Entities.Sum(entity => entity.Rows?[table.Index].Length ?? 0));
        return listsAll
            ? Members.FindAll(member =>
                member.Entity.Rows is not null
                && !differing.Contains(member.Position)
                && !losing.Contains(member.Entity.Key)
            )
            : [];
    }

    /// <summary>Adds them to the result, once they are committed.</summary>
    public void Count()
    {
        Feed.Result.Written += Entities.Count(entity => entity.Rows is not null);
        Feed.Result.Deleted += Entities.Count(entity => entity.Rows is null && IsHeld(entity.Key));
    }

    private bool IsHeld(Key entity) => Tables.Exists(table => table.Held.Contains(entity));

    private async Task<TableChanges> PlanTableAsync(SqlSession session, int index, CancellationToken cancel)
    {
        TableWriting writing = Feed.Writing;
        TableChanges table = await new TablePlanner(session, writing, index, Entities, cancel).PlanAsync();
        return table with
        {
            Stale = await writing.Others.ExceptTheirsAsync(table.Mapping, table.Stale, row => row.Values, cancel),
        };
    }
}

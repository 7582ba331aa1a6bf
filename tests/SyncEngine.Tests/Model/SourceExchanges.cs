namespace SyncEngine.Tests.Model;

/// <summary>Makes the source another database, or an earlier copy of itself.</summary>
public sealed class SourceExchanges(
    Sandbox box,
    ModelSource source,
    Workload workload,
    ServerProxies wires,
    ISyncer syncer,
    Invariants invariants
)
{
    private string _backup = "";

    public void Backup() => _backup = source.Dump();

    public Operation Rewind() => Exchange("source: restore the backup under the same name", () => Replace(_backup));

    /// <summary>The engine reads its settings once, so in mid-sync only what the name leads to can change.</summary>
    public Operation Repoint(bool midSync) =>
        midSync
            ? Exchange("source: the name leads to another database", () => Replace(OtherContent()))
            : Exchange("source: the settings name another database", () => syncer.WhileStoppedAsync(Move));

    private Operation Exchange(string description, Func<Task> exchange)
    {
        return new(description, ApplyAsync) { NeedsTheSource = true };

        async Task ApplyAsync()
        {
            await exchange();
            invariants.MaySpare = true;
        }
    }

    private Task Replace(string rows) => Task.Run(() => source.ReplaceWith(rows, wires.HoldSource));

    private void Move()
    {
        string former = source.Name;
        source.MoveTo(OtherContent());
        JsonNode connection = box.Connection("source");
        connection["ConnectionString"] = ((string)connection["ConnectionString"]).Replace(former, source.Name);
    }

    /// <summary>Other values under the same keys, three orders fewer and three others more. No stamp tells of it.</summary>
    private string OtherContent()
    {
        int[] fresh = [workload.NextId(), workload.NextId(), workload.NextId()];
        string lacking = $"select order_id from orders where order_id > {Workload.Reserved} order by 1 limit 3";
        return $"""
            {source.Dump()}
            delete from lines where order_id in ({lacking});
            delete from orders where order_id in ({lacking});
            update orders set status = 'other{fresh[0]}' where order_id % 4 > 0;
            update gifts set status = 'other{fresh[0]}';
            update lines set quantity = quantity % 5 + 1 where line_id % 2 = 0;
            insert into orders select unnest(array[{string.Join(',', fresh)}]), 'theirs', null, '2020-01-01';
            """;
    }
}

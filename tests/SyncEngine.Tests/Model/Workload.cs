using System.Data.Common;

namespace SyncEngine.Tests.Model;

/// <summary>The application: random changes of the source, some of them in long transactions.</summary>
public sealed class Workload(ModelSource source, History history, Random random) : IDisposable
{
    /// <summary>The orders up to this one are left to the long transactions, so that nothing waits for those.</summary>
    public const int Reserved = 2;

    private const int FirstLateOrder = 1_000_000;

    private readonly LongTransaction?[] _open = new LongTransaction?[Reserved];
    private int _nextId = 100_000;

    public bool HasOpenTransaction => _open.Any(transaction => transaction is not null);

    /// <summary>Whether the changes include lines that every target refuses.</summary>
    public bool Poisons { get; set; }

    public bool OpensTransactions { get; set; }

    public List<string> Poisoned =>
        source.Database.Rows($"select distinct order_id from lines where quantity = {Shop.Poison} order by 1");

    public int NextId() => _nextId++;

    public void Change()
    {
        List<string> ids = source.Database.Rows(
            $"select order_id from orders where order_id > {Reserved} and order_id < {FirstLateOrder} order by 1"
        );
        bool runsLow = ids.Count < ModelSource.Orders / 2;
        using DbConnection connection = source.Database.Open();
        List<string> done = [];
        for (int count = random.Next(3, 9); count > 0; count--)
        {
            (string what, string sql) = Draw(Take(ids), Take(ids), runsLow);
            Database.Execute(connection, sql);
            done.Add(what);
        }

        history.Add($"changes: {string.Join(", ", done)}");
        if (OpensTransactions)
            AdvanceLongTransaction(random.Next(Reserved));
    }

    public void CommitAll()
    {
        for (int slot = 0; slot < Reserved; slot++)
            Commit(slot);
    }

    /// <summary>It leaves no stamp, so under polling only the error table can bring it over.</summary>
    public void RepairPoison()
    {
        history.Add("repair the poison");
        source.Database.Execute($"update lines set quantity = 3 where quantity = {Shop.Poison}");
    }

    public void Dispose() => Array.ForEach(_open, transaction => transaction?.Dispose());

    private (string What, string Sql) Draw(string id, string other, bool runsLow)
    {
        int fresh = NextId();
        string firstLine = $"line_id = (select min(line_id) from lines where order_id = {id})";
        return random.Next(Poisons ? 8 : 7) switch
        {
            0 => ($"edit {id}", $"update orders set status = 's{fresh}', updated_at = now() where order_id = {id}"),
            1 => ($"add line {fresh} to {id}", $"insert into lines values ({fresh}, {id}, 1, now())"),
            2 => ($"delete a line of {id}", $"delete from lines where {firstLine}"),
            3 => (
                $"move a line of {id} to {other}",
                $"update lines set order_id = {other}, updated_at = now() where {firstLine}"
            ),
            4 => (
                $"renumber {id} as {fresh}",
                $"""
                update orders set order_id = {fresh}, updated_at = now() where order_id = {id};
                update lines set order_id = {fresh}, updated_at = now() where order_id = {id}
                """
            ),
            5 when !runsLow => (
                $"delete {id}",
                $"delete from lines where order_id = {id}; delete from orders where order_id = {id}"
            ),
            5 or 6 => (
                $"insert {fresh}",
                $"""
                insert into orders values ({fresh}, 'new', null, now());
                insert into lines values ({fresh}, {fresh}, 1, now())
                """
            ),
            _ => (
                $"poison {id}",
                $"""
                insert into lines values ({fresh}, {id}, {Shop.Poison}, now());
                update orders set note = 'n{fresh}', updated_at = now() where order_id = {id}
                """
            ),
        };
    }

    private string Take(List<string> ids)
    {
        string id = ids[random.Next(ids.Count)];
        ids.Remove(id);
        return id;
    }

    /// <summary>A long transaction begins in one step, and writes and commits in a later one.</summary>
    private void AdvanceLongTransaction(int slot)
    {
        if (_open[slot] is null)
            Begin(slot);
        else if (random.Next(2) == 0)
            Commit(slot);
    }

    private void Begin(int slot)
    {
        string edit = $"update orders set note = 'n{NextId()}', updated_at = now() where order_id = {slot + 1}";
        string first = random.Next(2) == 0 ? "select 1" : edit;
        history.Add($"begin long transaction {slot}: {first}");
        _open[slot] = new(source.Database, first, FirstLateOrder + NextId());
    }

    private void Commit(int slot)
    {
        using LongTransaction? late = _open[slot];
        if (late is null)
            return;

        history.Add($"commit long transaction {slot}");
        late.Commit();
        _open[slot] = null;
    }
}

using System.Data.Common;

namespace SyncEngine.Tests.Support;

/// <summary>
/// Does something between two batches of a run, by holding up its first write in the target. Make it before the first
/// run, since it puts a proxy before an index.
/// </summary>
public sealed class BetweenBatches
{
    private readonly Shop _shop;
    private readonly HttpProxy? _proxy;

    public BetweenBatches(Shop shop)
    {
        (_shop, _proxy) = (shop, shop.Index is null ? null : new HttpProxy(shop.Box, "target"));
        (shop.Box.Settings["BatchSize"], shop.Box.Settings["Parallelism"]) = (1, 1);
    }

    /// <summary>Commits the statements in the source while the run is held.</summary>
    public Task<Outcome> RunAround(string sql) => RunAround(sql, staysOpen: false);

    /// <summary>Leaves their transaction open until the run waits for one of its locks.</summary>
    public Task<Outcome> RunInto(string sql) => RunAround(sql, staysOpen: true);

    private static bool HasWaiter(Database database) =>
        database.Count("pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'") > 0;

    private async Task<Outcome> RunAround(string sql, bool staysOpen)
    {
        var gate = new Gate();
        using DbConnection source = _shop.Source.Open();
        using DbConnection? target = _shop.Target?.Open();
        if (target is not null)
            Database.Execute(target, "begin; lock table t_orders in share mode");
        _proxy?.OnBulk(
            async (_, _) =>
            {
                await gate.Hold();
                return null;
            }
        );

        Task<Outcome> run = _shop.Box.Cli("run", "--json");
        Task held = target is null ? gate.Reached : TestRun.Eventually(() => HasWaiter(_shop.Target), "the run writes");
        if (await Task.WhenAny(held, run) == run)
            Assert.Fail($"The run ended before it wrote.\n{(await run).All}");
        await held;

        // A run may hold locks in the source while it writes, and the statements then have to wait for it.
        Task statements = Task.Run(() => Database.Execute(source, staysOpen ? $"begin; {sql}" : sql));
        await TestRun.Eventually(() => statements.IsCompleted || HasWaiter(_shop.Source), "the statements start");
        gate.Open();
        target?.Close();
        await statements;

        if (staysOpen)
        {
            await TestRun.Eventually(() => run.IsCompleted || HasWaiter(_shop.Source), "the run meets the lock");
            Database.Execute(source, "commit");
        }

        return await run;
    }
}

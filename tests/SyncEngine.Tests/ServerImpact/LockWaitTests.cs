using System.Data.Common;

namespace SyncEngine.Tests.ServerImpact;

/// <summary>The engine releases its locks before the server looks for a deadlock, and still outwaits a long migration.</summary>
public sealed class LockWaitTests : IDisposable
{
    /// <summary>Longer than both the engine's deadlock_timeout and its RetryFor.</summary>
    private static readonly TimeSpan LongMigration = TimeSpan.FromMilliseconds(1300);

    private readonly Shop _shop = new();

    public LockWaitTests()
    {
        _shop.Box.Settings["RetryFor"] = "1s";
        foreach (Database database in new[] { _shop.Source, _shop.Target })
            database.Execute($"alter database {NameOf(database)} set deadlock_timeout = '200ms'");
    }

    [Theory]
    [InlineData("source", "REPEATABLE READ", "orders", "lines")]
    [InlineData("target", "pg_advisory_xact_lock_shared", "t_orders", "t_lines")]
    public async Task A_migration_that_locks_tables_in_the_opposite_order_is_not_aborted(
        string side,
        string transactionStart,
        string firstLocked,
        string secondLocked
    )
    {
        await _shop.Box.Run();
        _shop.Change("update orders set status = 'paid', updated_at = @now; update lines set quantity = 4");
        Database database = side == "source" ? _shop.Source : _shop.Target;
        var gate = new Gate();
        (bool hasBegun, bool wasHeld) = (false, false);
        new TcpProxy(_shop.Box, side).OnSend = async piece =>
        {
            hasBegun |= piece.Contains(transactionStart);
            if (hasBegun && !wasHeld && piece.Contains($"\"{secondLocked}\""))
            {
                wasHeld = true;
                await gate.Hold();
            }

            return Wire.Pass;
        };

        Task<Outcome> run = _shop.Box.Run();
        await gate.Reached;
        Assert.NotEqual(0, database.Count($"pg_locks where relation = '{firstLocked}'::regclass"));
        using DbConnection migration = database.Open();
        Database.Execute(migration, $"set deadlock_timeout = '2s'; begin; alter table {secondLocked} add extra int");
        gate.Open();
        await OutlastRetries(database);
        Database.Execute(migration, $"alter table {firstLocked} add extra int; commit");

        await run;
        _shop.AssertInSync();
    }

    [Theory]
    [InlineData("run", false)]
    [InlineData("check", false)]
    [InlineData("check", true)]
    public async Task A_command_that_starts_during_a_long_migration_waits_for_it(string command, bool isPartitioned)
    {
        // Describing a partitioned table locks its partitions.
        if (isPartitioned)
            _shop.Source.Execute(
                """
                alter table lines rename to part; create table lines (like part) partition by range (line_id);
                alter table lines attach partition part default
                """
            );
        using DbConnection migration = _shop.Source.Open();
        Database.Execute(migration, "begin; lock table lines");
        Task<Outcome> outcome = _shop.Box.Cli(command);
        await OutlastRetries(_shop.Source);
        Database.Execute(migration, "commit");

        (await outcome).Expect(0);
    }

    [Fact]
    public async Task A_row_lock_that_outlasts_the_timeout_fails_the_run_and_no_entity()
    {
        await _shop.Box.Run();
        _shop.Change("update orders set status = 'paid', updated_at = @now");
        _shop.Box.Settings["Timeout"] = "1s";
        using DbConnection holder = _shop.Target.Open();
        Database.Execute(holder, "begin; select from t_orders for update");

        Assert.Contains("Gave up", (await _shop.Box.Run(1)).Error);
        Assert.Empty(await _shop.Box.Errors());
    }

    [Fact]
    public async Task Publishing_holds_no_table_while_it_waits_for_another()
    {
        _shop.UseLog();
        using DbConnection migration = _shop.Source.Open();
        Database.Execute(migration, "set deadlock_timeout = '2s'; begin; lock table lines in share mode");
        Task<Outcome> run = _shop.Box.Run();
        await OutlastRetries(_shop.Source);
        Database.Execute(migration, "lock table orders in share mode; commit");

        await run;
        _shop.AssertInSync();
    }

    /// <summary>Autovacuum yields a table only to a session that has waited for deadlock_timeout.</summary>
    [Fact]
    public async Task Altering_a_managed_table_waits_without_a_break()
    {
        _shop.Box.Edit(Shop.TargetJson, json => json["manage_tables"] = true);
        await _shop.Box.Run();
        _shop.Change("alter table orders add extra int");
        using DbConnection vacuum = _shop.Target.Open();
        Database.Execute(vacuum, "begin; lock table t_orders in share update exclusive mode");
        Task<Outcome> run = _shop.Box.Run();
        await TestRun.Eventually(
            () =>
                _shop.Target.Count(
                    "pg_locks where relation = 't_orders'::regclass and waitstart < now() - interval '200ms'"
                ) > 0,
            "one wait has lasted deadlock_timeout",
            seconds: 20
        );
        Database.Execute(vacuum, "commit");
        await run;
    }

    public void Dispose() => _shop.Dispose();

    private static string NameOf(Database database) => database.Value("select current_database()");

    private static async Task OutlastRetries(Database database)
    {
        await TestRun.Eventually(
            () =>
                database.Count("pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'") > 0,
            "the engine meets the lock"
        );
        await Task.Delay(LongMigration);
    }
}

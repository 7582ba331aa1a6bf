using SyncEngine.Faults;
using SyncEngine.Oracle;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Control;

namespace SyncEngine.Tests.Oracle;

/// <summary>After a transparent failover, a session answers as before but holds no lock.</summary>
public sealed class OracleLockTests
{
    /// <summary>A stand-in gives the documented answers of DBMS_LOCK.REQUEST: 0 for granted, 1 for busy, 4 for already owned.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_package_lock_that_a_failover_took_stays_lost_even_if_it_is_granted_again(bool rivalTookIt)
    {
        (HashSet<long> owned, HashSet<long> rivals) = ([], []);
        var locks = new DbmsLocks(
            "erp",
            (id, _, _) =>
                Task.FromResult(
                    rivals.Contains(id) ? 1
                    : owned.Add(id) ? 0
                    : 4
                ),
            id => Task.FromResult(owned.Remove(id))
        );
        Func<Task> release = await locks.TryLockAsync(1, shared: true, default);
        Assert.NotNull(await locks.TryLockAsync(2, shared: false, default));
        await release();
        await locks.ConfirmAsync(default);
        Assert.Equal([2], owned);

        owned.Clear();
        if (rivalTookIt)
            rivals.Add(2);

        await AssertLost(() => locks.ConfirmAsync(default));
        await AssertLost(() => locks.ConfirmAsync(default));
    }

    /// <summary>The statements are the same on PostgreSQL, where ending the holder's transaction leaves what a failover would.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_row_lock_is_confirmed_only_while_its_transaction_lasts(bool shared)
    {
        using var shop = new Shop("postgres", "sqlite");
        await shop.Box.Run();
        await using var workspace = new Cli.Workspace(shop.Box.Config, new(TextWriter.Null, TextWriter.Null));
        SqlDatabase database = workspace.Engine.Connectors.Require<SqlDatabase>(new("source", new("test")), "");
        await using SqlSession owner = await database.OpenAsync(Purpose.Lock, default),
            rival = await database.OpenAsync(Purpose.Lock, default);
        var locks = new RowLocks(database, null);
        Assert.NotNull(await locks.TryLockAsync(owner, "domain", shared, default));

        await RowLocks.ConfirmAsync(owner, default);
        await RowLocks.ConfirmAsync(owner, default);
        Assert.Null(await locks.TryLockAsync(rival, "domain", shared: false, default));

        await owner.DependentSessions.Single().ExecuteAsync("rollback and chain", default);
        Assert.NotNull(await locks.TryLockAsync(rival, "domain", shared: false, default));
        await AssertLost(() => RowLocks.ConfirmAsync(owner, default));
    }

    private static async Task AssertLost(Func<Task> confirm) =>
        Assert.Equal(Fault.LockLost, (await Assert.ThrowsAsync<SyncException>(confirm)).Fault);
}

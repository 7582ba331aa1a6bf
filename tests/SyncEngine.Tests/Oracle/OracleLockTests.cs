using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Control;

namespace SyncEngine.Tests.Oracle;

/// <summary>After a transparent failover, a session answers as before but holds no lock.</summary>
public sealed class OracleLockTests
{
    /// <summary>The statements are the same on PostgreSQL, where ending the holder's transaction leaves what a failover would.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_row_lock_is_confirmed_only_while_its_transaction_lasts(bool shared)
    {
        using var shop = new Shop("postgres", "sqlite");
        await shop.Box.Run();
        await using var workspace = new Cli.CommandHost(shop.Box.Config, new(TextWriter.Null, TextWriter.Null));
        SqlDatabase database = workspace.Engine.Connectors.Require<SqlDatabase>(new("source", new("test")), "");
        await using SqlSession owner = await database.OpenAsync(SessionPurpose.Lock, default),
            rival = await database.OpenAsync(SessionPurpose.Lock, default);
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

using SyncEngine.Faults;
using SyncEngine.Oracle;

namespace SyncEngine.Tests.Unit;

public sealed class DbmsLockTests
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

    private static async Task AssertLost(Func<Task> confirm) =>
        Assert.Equal(Fault.LockLost, (await Assert.ThrowsAsync<SyncException>(confirm)).Fault);
}

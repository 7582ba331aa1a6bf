using SyncEngine.Control;
using SyncEngine.Runs;

namespace SyncEngine.Tests.Unit;

public sealed class WorkKindTests
{
    [Theory]
    [InlineData("run", false, "run", true)]
    [InlineData("run", false, "backfill", false)]
    [InlineData("run", true, "verify", false)]
    [InlineData("keys", true, "run", true)]
    [InlineData("keys", true, "retry", false)]
    [InlineData("rebuild", false, "run", false)]
    [InlineData("shard 1/4", false, "shard 2/4", false)]
    [InlineData("shard 1/4", false, "shard 1/4", true)]
    [InlineData("shard 1/4", false, "backfill", true)]
    [InlineData("backfill", false, "partial backfill", false)]
    [InlineData("partial backfill", false, "repair", true)]
    public void A_failure_is_cleared_only_by_work_that_makes_up_for_it(
        string failed,
        bool isResumed,
        string completed,
        bool isCleared
    ) =>
        Assert.Equal(
            isCleared,
            new WorkFailure(failed, default, "") { IsResumedByRun = isResumed }.IsClearedBy(new(completed))
        );

    [Theory]
    [InlineData("domain", "domain", true)]
    [InlineData("domain", "shard 0/2", true)]
    [InlineData("shard 0/2", "shard 0/2", true)]
    [InlineData("shard 0/2", "shard 1/2", false)]
    [InlineData("domain", "rebuild", false)]
    [InlineData("rebuild", "rebuild", true)]
    public void A_run_is_taken_for_dead_only_if_its_lock_excludes_ours(string one, string other, bool excludes) =>
        Assert.Equal((excludes, excludes), (DomainLocks.Excludes(one, other), DomainLocks.Excludes(other, one)));
}

using SyncEngine.Loading;

namespace SyncEngine.Tests.Unit;

public sealed class RetryBackoffTests
{
    [Fact]
    public void The_delay_doubles_up_to_a_limit_and_starts_again_once_the_entity_has_loaded()
    {
        var backoff = new RetryBackoff();
        bool Run(bool hasFailed = true)
        {
            backoff.BeginRun();
            return hasFailed && backoff.IsDue("7");
        }

        Assert.Equal([1, 2, 4, 8, 16, 32, 64, 96], Enumerable.Range(1, 100).Where(_ => Run()));
        Run(hasFailed: false);
        Assert.True(Run());
    }
}

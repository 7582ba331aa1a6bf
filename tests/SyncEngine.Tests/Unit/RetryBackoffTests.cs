using SyncEngine.Loading;

namespace SyncEngine.Tests.Unit;

public sealed class RetryBackoffTests
{
    [Fact]
    public void The_delay_doubles_up_to_a_limit_and_starts_again_when_the_number_of_errors_changes()
    {
        var backoff = new RetryBackoff();

        Assert.Equal([1, 2, 4, 8, 16, 32, 64, 96], Enumerable.Range(1, 100).Where(_ => backoff.IsDue(5000)));
        Assert.Equal([1, 2, 4], Enumerable.Range(1, 5).Where(_ => backoff.IsDue(5001)));
    }
}

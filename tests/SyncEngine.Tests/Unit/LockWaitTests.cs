using SyncEngine.Faults;

namespace SyncEngine.Tests.Unit;

public sealed class LockWaitTests
{
    private static readonly TimeSpan Limit = TimeSpan.FromMinutes(1);
    private static readonly SyncException Locked = new(Fault.Transient, "Locked.") { LockWaitLimit = Limit };
    private static readonly SyncException Outage = new(Fault.Transient, "The server is down.");

    private readonly SkippingClock _clock = new();

    [Theory]
    [InlineData(0, 50)]
    [InlineData(5, 500)]
    [InlineData(59, 2000)]
    public void A_pause_is_about_a_tenth_of_the_wait_so_far_within_bounds(int secondsWaited, int usualMilliseconds)
    {
        var wait = new LockWait(_clock);
        wait.NextPause(Locked);
        _clock.Advance(TimeSpan.FromSeconds(secondsWaited));

        Assert.InRange(
            wait.NextPause(Locked).Value.TotalMilliseconds,
            usualMilliseconds * 0.5,
            usualMilliseconds * 1.5
        );
    }

    [Fact]
    public void The_wait_ends_at_its_limit_and_the_next_one_starts_from_zero()
    {
        var wait = new LockWait(_clock);
        wait.NextPause(Locked);
        _clock.Advance(Limit);

        Assert.Null(wait.NextPause(Locked));
        Assert.NotNull(wait.NextPause(Locked));
        Assert.Equal(TimeSpan.Zero, wait.Elapsed);
    }

    [Fact]
    public async Task The_action_is_repeated_until_it_gets_its_lock()
    {
        int attempts = 0;

        Assert.Equal(
            4,
            await LockWait.RetryAsync(() => ++attempts < 4 ? throw Locked : Task.FromResult(attempts), _clock, default)
        );
        Assert.Equal(3, _clock.Delays.Count);
    }

    [Fact]
    public async Task An_outer_loop_does_not_wait_again_for_the_same_lock()
    {
        SyncException error = await Assert.ThrowsAsync<SyncException>(() =>
            LockWait.RetryAsync(() => LockWait.RetryAsync<int>(() => throw Locked, _clock, default), _clock, default)
        );

        Assert.InRange(_clock.Elapsed, Limit, Limit + TimeSpan.FromSeconds(3));
        Assert.Equal((Fault.Transient, "Locked.", null), (error.Fault, error.Message, error.LockWaitLimit));
    }

    [Fact]
    public async Task Another_kind_of_error_is_not_repeated()
    {
        Task waiting = LockWait.RetryAsync<int>(() => throw Outage, _clock, default);

        Assert.Same(Outage, await Assert.ThrowsAsync<SyncException>(() => waiting));
        Assert.Empty(_clock.Delays);
    }

    [Fact]
    public async Task An_attempt_that_has_had_an_effect_is_not_repeated()
    {
        Task waiting = LockWait.RetryAsync<int>(() => throw Locked, _clock, default, mayRepeat: () => false);

        Assert.Same(Locked, await Assert.ThrowsAsync<SyncException>(() => waiting));
        Assert.Empty(_clock.Delays);
    }
}

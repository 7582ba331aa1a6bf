using Microsoft.Extensions.Logging.Abstractions;
using Microsoft.Extensions.Time.Testing;
using SyncEngine.Faults;

namespace SyncEngine.Tests.Unit;

public sealed class FaultPolicyTests
{
    private static readonly TimeSpan RetryFor = TimeSpan.FromSeconds(30);
    private static readonly SyncException Outage = new(Fault.Transient, "The server is down.");

    private readonly SkippingClock _clock = new();
    private readonly FaultPolicy _policy;
    private int _attempts;

    public FaultPolicyTests() => _policy = new(RetryFor, _clock, NullLogger.Instance);

    [Fact]
    public void Only_bad_data_and_conflicts_fail_an_entity() =>
        Assert.Equal(
            [Fault.Data, Fault.Conflict],
            Enum.GetValues<Fault>().Where(fault => FaultPolicy.FailsEntity(new(fault, "")))
        );

    [Fact]
    public async Task Only_a_transient_error_is_retried()
    {
        foreach (Fault fault in Enum.GetValues<Fault>().Except([Fault.Transient]))
        {
            var error = new SyncException(fault, "");
            Assert.Same(
                error,
                await Assert.ThrowsAsync<SyncException>(() => _policy.RetryAsync(Failing(error), default))
            );
        }

        Assert.Empty(_clock.Delays);
    }

    [Fact]
    public async Task The_pauses_double_up_to_three_seconds_until_the_action_succeeds()
    {
        Assert.Equal(9, await _policy.RetryAsync(Failing(Outage, times: 8), default));

        Assert.Equal(8, _clock.Delays.Count);
        foreach ((int i, TimeSpan pause) in _clock.Delays.Index())
        {
            double usual = 100 << i;
            Assert.InRange(pause.TotalMilliseconds, Math.Min(usual * 0.75, 3000), Math.Min(usual * 1.25, 3000));
        }
    }

    [Fact]
    public async Task An_outage_that_outlasts_the_retry_time_is_fatal_and_no_outer_loop_repeats_it()
    {
        SyncException error = await Assert.ThrowsAsync<SyncException>(() =>
            _policy.RetryAsync(() => _policy.RetryAsync(Failing(Outage), default), default)
        );

        Assert.Equal(RetryFor, _clock.Elapsed);
        Assert.Equal(Fault.Fatal, error.Fault);
        Assert.StartsWith($"The server is down. Gave up after {_attempts} tries;", error.Message);
        Assert.False(error.IsRefusal);
    }

    [Fact]
    public async Task The_policy_for_a_first_connection_gives_up_sooner()
    {
        await Assert.ThrowsAsync<SyncException>(() => _policy.Impatient().RetryAsync(Failing(Outage), default));

        Assert.Equal(RetryFor / 6, _clock.Elapsed);
    }

    [Fact]
    public async Task With_no_retry_time_there_is_one_attempt()
    {
        var policy = new FaultPolicy(TimeSpan.Zero, _clock, NullLogger.Instance);

        await Assert.ThrowsAsync<SyncException>(() => policy.RetryAsync(Failing(Outage), default));

        Assert.Equal(1, _attempts);
    }

    [Fact]
    public async Task A_wait_for_a_lock_does_not_use_up_the_retry_time()
    {
        var locked = new SyncException(Fault.Transient, "Locked.") { LockWaitLimit = TimeSpan.FromMinutes(5) };

        await _policy.RetryAsync(() => _clock.Elapsed < RetryFor * 4 ? throw locked : Task.CompletedTask, default);

        Assert.InRange(_clock.Elapsed, RetryFor * 4, RetryFor * 5);
    }

    [Fact]
    public async Task A_lock_that_is_never_released_is_fatal_in_the_end()
    {
        TimeSpan limit = TimeSpan.FromMinutes(1);
        var locked = new SyncException(Fault.Transient, "Locked.") { LockWaitLimit = limit };

        SyncException error = await Assert.ThrowsAsync<SyncException>(() =>
            _policy.RetryAsync(Failing(locked), default)
        );

        Assert.StartsWith("Locked. Gave up after 2 tries;", error.Message);
        Assert.InRange(_clock.Elapsed, limit * 2, limit * 2.2);
    }

    [Fact]
    public async Task After_a_reset_the_next_outage_gets_the_whole_retry_time()
    {
        var backoff = new FaultPolicy.Backoff(_policy);
        await backoff.PauseAsync(Outage, default);
        _clock.Advance(RetryFor);
        await Assert.ThrowsAsync<SyncException>(() => backoff.PauseAsync(Outage, default));

        backoff.Reset();
        await backoff.PauseAsync(Outage, default);

        Assert.InRange(_clock.Delays[^1].TotalMilliseconds, 75, 125);
    }

    [Fact]
    public async Task Cancelling_ends_a_pause()
    {
        using var cancel = new CancellationTokenSource();
        var policy = new FaultPolicy(RetryFor, new FakeTimeProvider(), NullLogger.Instance);
        Task retrying = policy.RetryAsync(Failing(Outage), cancel.Token);

        await cancel.CancelAsync();

        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => retrying);
        Assert.Equal(1, _attempts);
    }

    /// <summary>An action that throws the error a number of times, and then returns the number of attempts.</summary>
    private Func<Task<int>> Failing(SyncException error, int times = int.MaxValue) =>
        () => ++_attempts <= times ? throw error : Task.FromResult(_attempts);
}

using Microsoft.Extensions.Time.Testing;

namespace SyncEngine.Tests.Unit;

/// <summary>A fake clock that skips over each delay at once, and records its length.</summary>
internal sealed class SkippingClock : FakeTimeProvider
{
    public List<TimeSpan> Delays { get; } = [];

    public TimeSpan Elapsed => GetUtcNow() - Start;

    public override ITimer CreateTimer(TimerCallback callback, object? state, TimeSpan dueTime, TimeSpan period)
    {
        ITimer timer = base.CreateTimer(callback, state, dueTime, period);
        Delays.Add(dueTime);
        Advance(dueTime);
        return timer;
    }
}

namespace SyncEngine.Tests.Model;

public enum Side
{
    Source,
    Target,
    Control,
}

/// <summary>Springs at the n-th piece that the engine sends to one of its servers.</summary>
public sealed class FaultInjector(Side side, int nth, Func<Task<Wire>> spring)
{
    private readonly Lock _gate = new();
    private readonly TaskCompletionSource _sprung = new(TaskCreationOptions.RunContinuationsAsynchronously);
    private readonly List<Task> _effects = [];
    private bool _isArmed = true;

    public Side Side => side;

    /// <summary>Only pieces with this text count.</summary>
    public string Text { get; init; } = "";

    /// <summary>Whether it springs at every later piece too, as an outage does.</summary>
    public bool Lasts { get; init; }

    public int Seen { get; private set; }

    public Task Sprung => _sprung.Task;

    public bool HasSprung => Sprung.IsCompleted;

    public Task<Wire> MeetAsync(string piece)
    {
        lock (_gate)
        {
            if (!_isArmed || !piece.Contains(Text))
                return Task.FromResult(Wire.Pass);

            Seen++;
            if (Lasts ? Seen < nth : Seen != nth)
                return Task.FromResult(Wire.Pass);

            Task<Wire> effect = Task.Run(spring);
            _effects.Add(effect);
            _sprung.TrySetResult();
            return effect;
        }
    }

    /// <summary>Waits for what it set off, and throws what that threw, which the proxy would swallow.</summary>
    public Task DisarmAsync()
    {
        lock (_gate)
        {
            _isArmed = false;
            return Task.WhenAll(_effects);
        }
    }

    public override string ToString() => $"at piece {nth} to the {side} {Text}".TrimEnd();
}

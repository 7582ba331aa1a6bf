namespace SyncEngine.Tests.Model;

/// <summary>The proxies before the engine's three servers, and the trap that is set in them.</summary>
public sealed class ServerProxies
{
    private readonly Random _random;

    /// <summary>About how many pieces a sync sends to each. It is learned, so that traps cover a whole sync and seldom miss.</summary>
    private readonly Dictionary<Side, int> _reach;

    private volatile FaultInjector? _trap;
    private volatile Task _sourceOpen = Task.CompletedTask;

    public ServerProxies(Sandbox box, Mode mode, Random random)
    {
        _random = random;
        _reach = new()
        {
            [Side.Source] = mode.Serves ? 15 : 50,
            [Side.Target] = mode.ToIndex ? 8 : 30,
            [Side.Control] = mode.Serves ? 8 : 25,
        };
        foreach (Side side in Enum.GetValues<Side>())
            _ = new TcpProxy(box, side.ToString().ToLowerInvariant()) { OnSend = piece => MeetAsync(side, piece) };
    }

    public Side AnySide() =>
        _random.GetItems([Side.Target, Side.Target, Side.Target, Side.Source, Side.Source, Side.Control], 1)[0];

    public int AnyPiece(Side side) => 1 + _random.Next(_reach[side]);

    public void Arm(FaultInjector trap) => _trap = trap;

    /// <summary>Aims the next trap further on after a hit, and nearer after a miss.</summary>
    public void LearnFrom(FaultInjector trap)
    {
        if (trap.Text != "" || trap.Seen == 0)
            return;

        int reach = _reach[trap.Side];
        _reach[trap.Side] = trap.HasSprung ? reach + 1 + (reach / 20) : trap.Seen;
    }

    /// <summary>Holds up all that the engine sends to the source, until the result is disposed.</summary>
    public IDisposable HoldSource()
    {
        var hold = new Hold();
        _sourceOpen = hold.Released;
        return hold;
    }

    private async Task<Wire> MeetAsync(Side side, string piece)
    {
        if (side == Side.Source)
            await _sourceOpen;
        return _trap is { } trap && trap.Side == side ? await trap.MeetAsync(piece) : Wire.Pass;
    }

    private sealed class Hold : IDisposable
    {
        private readonly TaskCompletionSource _released = new(TaskCreationOptions.RunContinuationsAsynchronously);

        public Task Released => _released.Task;

        public void Dispose() => _released.TrySetResult();
    }
}

using System.Text.RegularExpressions;
using SyncEngine.Tests.Guarantees;

namespace SyncEngine.Tests.Model.Sharing;

/// <summary>One deployment. Each step changes the source while processes sync it, and strikes one of them at a random statement.</summary>
public sealed class SharedSlotSimulation : IDisposable
{
    /// <summary>This domain keeps subscribing anew, which restarts the reader under the others. It alone may be refreshed.</summary>
    private const string Visitor = "visitor";

    private static readonly string[] Steady = ["a", "b", "c"];
    private static readonly string[][] Groups =
    [
        ["a", "b"],
        ["c", Visitor],
    ];
    private static readonly Kind[] Faults =
    [
        Kind.Kill,
        Kind.Kill,
        Kind.KillAfterSending,
        Kind.DroppedRequest,
        Kind.LostReply,
        Kind.LostLock,
    ];

    private readonly LoggedDomains _all = new([.. Steady, Visitor], shared: false);
    private readonly History _history = new();
    private readonly List<Worker> _started = [];
    private readonly Worker?[] _running = new Worker?[Groups.Length];
    private readonly bool _serves;
    private readonly Random _random;
    private volatile FaultInjector? _trap;

    public SharedSlotSimulation(bool serves, Random random)
    {
        (_serves, _random) = (serves, random);
        _all.Box.Settings["RetryFor"] = "2s";
        SmallLimits.Apply(_all.Box, except: "MassDeleteFloor");

        // The source has the control tables too.
        foreach (string server in new[] { "source", "target" })
            _ = new TcpProxy(_all.Box, server)
            {
                OnSend = piece => _trap?.MeetAsync(piece) ?? Task.FromResult(Wire.Pass),
            };
    }

    public string Report =>
        $"{_history}\n\n{string.Join("\n", _started.TakeLast(4).Select(process => process.ErrorSoFar))}";

    public async Task RunAsync(int strikes)
    {
        await _all.Box.Run();
        _all.Change();
        _all.Share(true);
        int struck = 0;
        while (struck < strikes)
        {
            struck += await StepAsync() ? 1 : 0;
            if (_random.Next(4) == 0 || struck == strikes)
                await SettleAsync();
        }

        Assert.Equal((1, 1), (_all.SlotCount, _all.Source.Count("pg_publication")));
    }

    public void Dispose() => _all.Dispose();

    /// <returns>Whether the fault struck.</returns>
    private async Task<bool> StepAsync()
    {
        await OperateAsync();
        (Kind kind, int victim) = (_random.GetItems(Faults, 1)[0], _random.Next(Groups.Length));
        var trap = new FaultInjector(Side.Source, _random.Next(1, _random.Next(2) == 0 ? 100 : 400), () =>
            Task.FromResult(Strike(kind, victim))
        );
        _history.Add($"{kind} for process {victim} is set {trap}");
        _trap = trap;
        using var stop = new CancellationTokenSource();
        Task writing = WriteAsync(stop.Token);

        StartProcesses();
        await (
            _serves
                ? (Task)Task.WhenAny(trap.Sprung, Task.Delay(TimeSpan.FromSeconds(5)))
                : Task.WhenAll(_running.Select(run => run.Ended()))
        );
        await Task.Delay(_serves ? _random.Next(1500) : 0);
        await trap.DisarmAsync();
        await stop.CancelAsync();
        await writing;
        return trap.HasSprung;
    }

    private async Task OperateAsync()
    {
        string[] command = _random.Next(6) switch
        {
            0 => ["pause", _random.GetItems(Steady, 1)[0]],
            1 => ["resume", .. Steady],
            2 => ["slot", "drop", Visitor],
            _ => [],
        };
        if (command is ["slot", ..] && _running[1] is { } holder)
        {
            holder.Kill();
            await holder.Ended();
        }

        if (command is not [])
            _history.Add($"{string.Join(' ', command)}: exit {(await _all.Box.Cli(command)).ExitCode}");
    }

    private Wire Strike(Kind kind, int victim)
    {
        if (kind is Kind.Kill or Kind.KillAfterSending)
            _running[victim]?.Kill();
        if (kind is Kind.LostLock)
            _all.Source.Execute(CrashTests.LoseLock);
        return kind switch
        {
            Kind.LostLock or Kind.KillAfterSending => Wire.Pass,
            Kind.LostReply => Wire.DropReply,
            _ => Wire.DropRequest,
        };
    }

    private async Task WriteAsync(CancellationToken stop)
    {
        do
        {
            await Task.Delay(40, CancellationToken.None);
            _all.Change();
        } while (!stop.IsCancellationRequested);
    }

    private void StartProcesses()
    {
        foreach (
            (int i, string[] group) in Groups.Index().Where(group => _running[group.Index] is not { HasExited: false })
        )
            _started.Add(
                _running[i] = _serves
                    ? _all.Box.Start(["serve", "--urls", "http://127.0.0.1:0"], _all.WithOnly(group))
                    : _all.Box.Start(["run", .. group])
            );
    }

    private async Task SettleAsync()
    {
        _history.Add("settle");
        (await _all.Box.Cli(["resume", .. Steady])).Expect(0);
        if (_serves)
        {
            await TestRun.Eventually(
                () =>
                {
                    StartProcesses();
                    return _all.AreInSync() && _all.SlotCount == 1;
                },
                "the workers catch up"
            );
        }
        else
        {
            Outcome run = await _all.Box.Run();
            _all.AssertInSync();
            RequireNoRefresh(run.Error);
        }

        _started.ForEach(process => RequireNoRefresh(process.ErrorSoFar));
    }

    private static void RequireNoRefresh(string log)
    {
        Assert.DoesNotContain("defect", log);
        Match refresh = Regex.Match(log, $@"\b({string.Join('|', Steady)}): (refreshing|SE600[45]).*");
        Assert.False(refresh.Success, refresh.Value);
    }
}

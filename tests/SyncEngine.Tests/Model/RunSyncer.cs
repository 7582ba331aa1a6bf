namespace SyncEngine.Tests.Model;

/// <summary>Syncs by <c>syncengine run</c>: in this process, unless it is to be killed.</summary>
public sealed class RunSyncer(Sandbox box, Workload workload, Invariants invariants, History history) : ISyncer
{
    private const int Killed = 137;

    /// <summary>One run to notice and refresh, one to warn of what it spared, and one after the repair.</summary>
    private const int RunsToSettle = 3;

    private static readonly string[] Run = ["run", "--json"];

    private volatile Worker? _process;

    public string Output { get; private set; } = "";

    public Task StartAsync() => Task.CompletedTask;

    public async Task SyncAsync(Kind kind, FaultInjector? trap)
    {
        _process = kind is Kind.Kill or Kind.KillAfterSending ? box.Start(Run) : null;
        Outcome outcome = Note(await (_process?.Ended() ?? box.Cli(Run)));
        if (trap is not null)
            await trap.DisarmAsync();

        bool wasStruck = trap is { HasSprung: true };
        bool mayFail = wasStruck || kind == Kind.Policy;
        Assert.True(
            outcome.ExitCode is 0 or 3 || (mayFail && outcome.ExitCode is 1 or Killed),
            $"The run ended with {outcome.ExitCode}."
        );

        // A fault changes neither side, so it excuses no false claim.
        bool wasChanged = wasStruck && !ShuffledKinds.IsFault(kind);
        if (!wasChanged && !workload.HasOpenTransaction && ClaimsSuccess(outcome))
            invariants.AssertInSync();
    }

    public void Kill() => _process.Kill();

    public Task WhileStoppedAsync(Action change) => Task.Run(change);

    public Task EditAsync(string domain, Action edit) => Task.Run(edit);

    public async Task ExpectRefusalAsync(string words) => Assert.Contains(words, (await RunAsync(1)).Error);

    public async Task ExpectErrorsAsync(List<string> orders, Func<List<string>> recorded)
    {
        await RunAsync(3);
        Assert.Equal(orders, recorded());
    }

    public async Task SettleAsync()
    {
        for (int run = 1; !ClaimsSuccess(await RunAsync(0)); run++)
        {
            Assert.True(run < RunsToSettle, "The runs go on warning, though nothing is wrong any more.");
            if (run == RunsToSettle - 1 && invariants.OnlySparedDiffer)
                Note(await box.Cli("verify", "--repair", "--json"), "verify --repair").Expect(0);
        }

        invariants.AssertInSync();
    }

    private static bool ClaimsSuccess(Outcome outcome) =>
        outcome.ExitCode == 0 && outcome.Domains.All(domain => domain["warnings"].AsArray().Count == 0);

    private async Task<Outcome> RunAsync(int exitCode) => Note(await box.Cli(Run)).Expect(exitCode);

    private Outcome Note(Outcome outcome, string command = "run")
    {
        Output = outcome.All;
        history.Add($"{command}: exit {outcome.ExitCode} {outcome.Error.ReplaceLineEndings(" ")}");
        Assert.DoesNotContain("defect", outcome.Error);
        return outcome;
    }
}

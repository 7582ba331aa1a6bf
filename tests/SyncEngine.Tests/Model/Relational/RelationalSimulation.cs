namespace SyncEngine.Tests.Model.Relational;

public enum Strike
{
    Kill,
    DroppedRequest,
    LostReply,

    /// <summary>The source changes again and again while a run works.</summary>
    ConcurrentChanges,

    /// <summary>A backfill, or a rebuild of an index, while the source changes.</summary>
    Backfill,
    Shards,
    Audit,
    Repair,
}

/// <summary>
/// Plays rounds of changes and strikes. The engine must never delete a row that the source has had all along, a run that
/// claims success must leave the target equal to the source, and <c>verify</c> must say whether the two are equal.
/// </summary>
public sealed class RelationalSimulation
{
    private const string SourceJson = "domains/orders/source.json";

    private const string Linked = """
        { "capture": "log", "leading_column": "id", "tables": [
            { "table": "orders" },
            { "table": "lines", "parent": "orders", "on": { "parent": "id" } },
            { "table": "parcels", "parent": "orders", "on": { "parent": "code" } },
            { "table": "scans", "parent": "parcels", "on": { "parent": "code" } } ] }
        """;

    private const string Separate = """
        { "capture": "log", "tables": [{ "table": "orders" }, { "table": "lines" }, { "table": "parcels" }, { "table": "scans" }] }
        """;

    private readonly History _history = new();
    private readonly SortedDictionary<Strike, int> _struck = [];
    private readonly Lock _sourceGate = new();
    private readonly Sandbox _box;
    private readonly RelationalCase _model;
    private readonly Random _random;
    private readonly OrderBook _book;
    private readonly RelationalSource _source;
    private readonly IRelationalTarget _target;
    private readonly ServerProxies _wires;

    /// <summary>The rows that the source has had without a break since the two sides were last seen to be equal.</summary>
    private HashSet<(string Table, string Id)> _steady = [];

    private int _verdicts;
    private int _strays;
    private string _output = "";

    public RelationalSimulation(Sandbox box, RelationalCase model, Random random)
    {
        (_box, _model, _random) = (box, model, random);
        _book = new(new(random.Next()), reusesCodes: model.Constraints != Constraints.Cascading);
        _source = new(box, model);
        _source.Store(_book);
        _target = IsIndex ? new RelationalIndex(box) : new RelationalTables(box, model);
        box.Connect("control", "postgres");
        (box.Settings["Control"], box.Settings["BatchSize"], box.Settings["RetryFor"]) = ("control", 8, "1s");
        SmallLimits.Apply(box);

        // All sixty orders may form one cycle, and a cycle that does not fit in memory is meant to fail.
        box.Limit("DependenciesInMemory", 100_000);
        box.Limit("ExtraReadsPerWrite", 1000);
        box.Limit("BytesPerRead", 10_000);
        box.Domain("orders", model.Layout == Layout.Separate ? Separate : Linked, _target.TargetJson);

        // A row that moves out of a canary can look like an edit in the target, and a refresh would hide what a run missed.
        box.Edit(SourceJson, json => json["refresh"] = "manual");
        _wires = new(box, new(Serves: false, UsesLog: true, IsIndex), random);
    }

    public string Counters =>
        $"{_struck.Values.Sum()} strikes, {_verdicts} verdicts of verify; "
        + string.Join(", ", _struck.Select(kind => $"{kind.Key} {kind.Value}"));

    public string Report => $"The latest steps:\n{_history}\n\nThe engine's output:\n{_output}";

    private bool IsIndex => _model.Layout == Layout.Documents;

    /// <param name="strikes">Null for each kind once.</param>
    public async Task RunAsync(int? strikes)
    {
        await SettleAsync();
        var deck = new Queue<Strike>();
        int wanted = strikes ?? Enum.GetValues<Strike>().Length;
        while (_struck.Values.Sum() < wanted)
        {
            _book.Poisons = !IsIndex && _random.Next(3) == 0;
            for (int steps = _random.Next(1, 4); steps > 0 && _struck.Values.Sum() < wanted; steps--)
            {
                if (deck.Count == 0)
                    deck = new(Enum.GetValues<Strike>().OrderBy(_ => _random.Next()));
                Strike strike = deck.Dequeue();
                if (await StrikeAsync(strike))
                    _struck[strike] = _struck.GetValueOrDefault(strike) + 1;
                else
                    deck.Enqueue(strike);
                AssertNothingLost();
            }

            if (_random.Next(2) == 0)
                await CheckVerdictAsync();
            await SettleAsync();
        }
    }

    private static string Some<T>(IEnumerable<T> items) => $"({items.Count()}) {string.Join("; ", items.Take(12))}";

    /// <returns>False if a fault missed, because the run was over too soon.</returns>
    private async Task<bool> StrikeAsync(Strike strike)
    {
        _history.Add($"-- {strike}");
        if (strike is Strike.Audit or Strike.Repair)
        {
            await TamperAndRepairAsync(strike);
            return true;
        }

        Change(_random.Next(2, 7));
        if (strike == Strike.Shards)
        {
            await Task.WhenAll(
                Enumerable
                    .Range(0, 2)
                    .Select(shard => CommandAsync([0, 3], "backfill", "--shard", $"{shard}/2", "--allow-mass-delete"))
            );
            return true;
        }

        return await (
            strike is Strike.ConcurrentChanges or Strike.Backfill ? ChangeMeanwhileAsync(strike) : FaultAsync(strike)
        );
    }

    private async Task<bool> FaultAsync(Strike strike)
    {
        Worker? process = null;
        Side side = _wires.AnySide();
        var trap = new FaultInjector(side, _wires.AnyPiece(side), () =>
        {
            process?.Kill();
            return Task.FromResult(strike == Strike.LostReply ? Wire.DropReply : Wire.DropRequest);
        });

        string[] run = ["run", "--json", "--allow-mass-delete"];
        process = strike == Strike.Kill ? _box.Start(run) : null;
        _wires.Arm(trap);
        Outcome outcome = Note("run", await (process?.Ended() ?? _box.Cli(run)));
        await trap.DisarmAsync();
        _wires.LearnFrom(trap);

        Assert.True(
            outcome.ExitCode is 0 or 3 || (trap.HasSprung && outcome.ExitCode is 1 or 137),
            $"The run ended with {outcome.ExitCode}."
        );
        if (outcome.ExitCode == 0 && !Warnings.Of(outcome).Any())
            AssertInSync();
        return trap.HasSprung;
    }

    private async Task<bool> ChangeMeanwhileAsync(Strike strike)
    {
        (int pieces, int every) = (0, _random.Next(8, 40));
        var trap = new FaultInjector(Side.Source, 1, ChangeNowAndThen) { Lasts = true };
        _wires.Arm(trap);
        string[] command =
            strike != Strike.Backfill ? ["run"]
            : IsIndex ? ["backfill", "--rebuild"]
            : ["backfill"];
        await CommandAsync([0, 3], [.. command, "--allow-mass-delete"]);
        await trap.DisarmAsync();
        return pieces >= every;

        Task<Wire> ChangeNowAndThen()
        {
            if (Interlocked.Increment(ref pieces) is < 200 and int piece && piece % every == 0)
                Change(1);
            return Task.FromResult(Wire.Pass);
        }
    }

    private async Task TamperAndRepairAsync(Strike strike)
    {
        await SettleAsync();
        for (int count = _random.Next(1, 4); count > 0; count--)
            _history.Add($"target: {_target.Tamper(_random, _source.Spell(-++_strays))}");
        await CheckVerdictAsync();

        if (strike == Strike.Repair)
        {
            await CommandAsync([0], "verify", "--repair");
        }
        else
        {
            // The period has passed since the last scan, so one run compares everything.
            _box.Edit(SourceJson, json => json["audit"] = "1ms");
            await CommandAsync([0], "run");
            _box.Edit(SourceJson, json => json.AsObject().Remove("audit"));
        }

        AssertInSync();
    }

    private void Change(int count)
    {
        lock (_sourceGate)
        {
            for (; count > 0; count--)
            {
                _history.Add(_book.Change());
                _source.Store(_book);
                _steady.IntersectWith(_source.Rows.Select(row => (row.Table, row.Id)));
            }
        }
    }

    private async Task SettleAsync()
    {
        if (_book.IsPoisoned)
        {
            await RunAsync(exitCode: 3);
            await CheckVerdictAsync();
            AssertNothingLost();
            _history.Add("repair the poison");
            _book.RepairPoison();
            _source.Store(_book);
        }

        await RunAsync(exitCode: 0);
        AssertInSync();
    }

    /// <summary>As an operator would, it lets a mass delete pass once the guard has stopped it.</summary>
    private async Task RunAsync(int exitCode)
    {
        Outcome outcome = await CommandAsync([exitCode, 1], "run");
        if (outcome.ExitCode != 1)
            return;

        Assert.Contains("--allow-mass-delete", outcome.Error);
        await CommandAsync([exitCode], "run", "--allow-mass-delete");
    }

    private async Task CheckVerdictAsync()
    {
        bool isEqual = _target.Read().SetEquals(_source.Rows);

        // An open error gives exit code 3 too, even if another process has loaded its entity since.
        bool hasErrors = (await _box.Errors()).Count > 0;
        Outcome verdict = await CommandAsync([isEqual && !hasErrors ? 0 : 3], "verify");
        Assert.True(isEqual == (verdict.Differences == (0, 0, 0)), $"verify is wrong. {Differences()}");
        _verdicts++;
    }

    private async Task<Outcome> CommandAsync(int[] exitCodes, params string[] arguments)
    {
        Outcome outcome = Note(string.Join(' ', arguments), await _box.Cli([.. arguments, "--json"]));
        if (!exitCodes.Contains(outcome.ExitCode))
            Assert.Fail(
                $"`{arguments[0]}` ended with {outcome.ExitCode}, and not {exitCodes[0]}. {Differences()}\nErrors: {(await _box.Errors()).ToJsonString()}"
            );
        return outcome;
    }

    private Outcome Note(string command, Outcome outcome)
    {
        _output = outcome.All;
        _history.Add($"{command}: exit {outcome.ExitCode} {outcome.Error.ReplaceLineEndings(" ")}");
        Assert.DoesNotContain("defect", outcome.Error);
        return outcome;
    }

    private void AssertNothingLost()
    {
        var lost = _target.TakeDeleted().Where(_steady.Contains).ToList();
        Assert.True(lost.Count == 0, $"The engine deleted what the source had all along: {Some(lost)}");
    }

    private void AssertInSync()
    {
        AssertNothingLost();
        if (!_target.Read().SetEquals(_source.Rows))
            Assert.Fail($"The engine claims success, and the target differs. {Differences()}");

        _history.Add("in sync");
        _steady = [.. _source.Rows.Select(row => (row.Table, row.Id))];
    }

    private string Differences()
    {
        HashSet<StoredRow> held = _target.Read();
        return $"\nOnly in the source: {Some(_source.Rows.Except(held))}\nOnly in the target: {Some(held.Except(_source.Rows))}";
    }
}

namespace SyncEngine.Tests.Model.Migrations;

public enum Strike
{
    Kill,
    DroppedRequest,
    LostReply,

    /// <summary>Migrations commit while a run works.</summary>
    ConcurrentMigrations,

    /// <summary>Migrations commit while a worker streams, and the worker is then killed.</summary>
    KilledWorker,
}

/// <summary>
/// Plays rounds of migrations and strikes against a domain with <c>discover</c>. After a run that has met no fault, each table must
/// equal its copy or be listed as stopped. The engine must never drop a table or a column.
/// </summary>
public sealed class MigrationSimulation
{
    private const int MaxRunsToSettle = 5;
    private const string TargetColumns =
        "select attrelid || '.' || attnum from pg_attribute join pg_class c on c.oid = attrelid where relname ~ '^x' and relkind = 'r' and attnum > 0 and not attisdropped";

    /// <summary>A table cannot move to a schema that has an index of the same name as its own.</summary>
    private const string FreeIndexNames = """
        do $$ declare i regclass; begin
            for i in select oid from pg_class where relname ~ '^x.*_pkey' loop execute format('alter index %s rename to key%s', i, i::oid); end loop;
        end $$
        """;

    private static readonly string[] Run = ["run", "--json", "--allow-mass-delete"];

    private readonly History _history = new();
    private readonly Sandbox _box;
    private readonly Random _random;
    private readonly Database _sourceRows;
    private readonly Database _target;
    private readonly MigratingSource _source;
    private readonly ServerProxies _wires;
    private readonly bool _usesLog;

    private List<string> _targetColumns = [];
    private int _strikes;
    private int _stops;
    private string _output = "";

    public MigrationSimulation(Sandbox box, bool usesLog, Random random)
    {
        (_box, _random, _usesLog) = (box, random, usesLog);
        (_sourceRows, _target) = (box.Connect("source", "postgres"), box.Connect("target", "postgres"));
        _source = new(_sourceRows, new(random.Next()), _history);
        _source.Begin();
        box.Connect("control", "postgres");
        (box.Settings["Control"], box.Settings["BatchSize"], box.Settings["RetryFor"]) = ("control", 8, "1s");
        SmallLimits.Apply(box, except: "MassDeleteFloor");
        box.Domain(
            "copy",
            $$"""{ "capture": "{{(usesLog ? "log" : "poll")}}", "schedule": "* * * * * ?", "discover": { "schemas": "*" } }""",
            """{ "manage_tables": true, "on_missing": "delete" }"""
        );
        _wires = new(box, new(Serves: false, usesLog, ToIndex: false), random);
    }

    public string Counters => $"{_strikes} strikes, {_stops} stopped tables";

    public string Report => $"The latest steps:\n{_history}\n\nThe engine's output:\n{_output}";

    public async Task RunAsync(int strikes)
    {
        var deck = new Queue<Strike>();
        while (_strikes < strikes)
        {
            for (int steps = _random.Next(1, 4); steps > 0 && _strikes < strikes; steps--)
            {
                if (deck.Count == 0)
                    deck = new(Enum.GetValues<Strike>().OrderBy(_ => _random.Next()));
                Strike strike = deck.Dequeue();
                _source.Change(_random.Next(1, 5));
                _history.Add($"-- {strike}");
                if (await (strike == Strike.KilledWorker ? ServeAsync() : InterruptAsync(strike)))
                    _strikes++;
                else
                    deck.Enqueue(strike);
            }

            await SettleAsync();
        }
    }

    /// <returns>False if the strike missed, because the run was over too soon.</returns>
    private async Task<bool> InterruptAsync(Strike strike)
    {
        (Worker? process, Task migrating) = (null, Task.CompletedTask);
        Side side = _wires.AnySide();
        var trap = new FaultInjector(side, _wires.AnyPiece(side), SpringAsync);
        process = strike == Strike.Kill ? _box.Start(Run) : null;
        _wires.Arm(trap);
        Outcome outcome = Note("run", await (process?.Ended() ?? _box.Cli(Run)));
        await trap.DisarmAsync();
        await migrating;
        _wires.LearnFrom(trap);

        Assert.True(
            outcome.ExitCode is 0 or 1 || (trap.HasSprung && outcome.ExitCode == 137),
            $"The run ended with {outcome.ExitCode}."
        );
        if (outcome.ExitCode == 0 && !(trap.HasSprung && strike == Strike.ConcurrentMigrations))
            AssertEqual(except: []);
        return trap.HasSprung;

        async Task<Wire> SpringAsync()
        {
            process?.Kill();
            if (strike != Strike.ConcurrentMigrations)
                return strike == Strike.LostReply ? Wire.DropReply : Wire.DropRequest;

            // A migration may have to wait for a lock that the held-up run has.
            await Task.WhenAny(migrating = Task.Run(() => _source.Change(3)), Task.Delay(300));
            return Wire.Pass;
        }
    }

    private async Task<bool> ServeAsync()
    {
        Served worker = await Served.Start(_box);
        for (int i = 0; i < 4; i++)
        {
            await Task.Delay(_random.Next(_usesLog ? 900 : 500));
            _source.Change(1);
        }

        await Task.Delay(_random.Next(1200));
        Assert.False(worker.Process.HasExited, "The worker ended by itself.");
        worker.Process.Kill();
        Note("serve", await worker.Process.Ended());
        return true;
    }

    /// <summary>Runs until nothing is stopped. As an operator would, it drops what is in the way of a stopped table.</summary>
    private async Task SettleAsync()
    {
        for (int run = 1; ; run++)
        {
            Outcome outcome = Note("run", await _box.Cli(Run));
            List<string> stopped =
            [
                .. from table in (await _box.Status())["tables"].AsArray()
                where (string)table["state"] == "stopped"
                let name = (string)table["table"]
                select name.Contains('.') ? name : $"public.{name}",
            ];
            Assert.True(
                outcome.ExitCode == (stopped.Count == 0 ? 0 : 1),
                $"The run ended with {outcome.ExitCode}, and {stopped.Count} tables are stopped."
            );
            AssertEqual(except: stopped);
            Assert.Empty(_targetColumns.Except(_target.Rows(TargetColumns)));
            if (stopped.Count == 0 && !Warnings.Of(outcome).Any())
                break;

            Assert.True(run < MaxRunsToSettle, "The runs go on warning.");
            foreach (string table in stopped)
            {
                _history.Add($"target: drop table {table}");
                _target.Execute($"drop table if exists {table}; {FreeIndexNames}");
                _stops++;
            }

            _targetColumns = _target.Rows(TargetColumns);
        }

        _targetColumns = _target.Rows(TargetColumns);
        Note("verify", await _box.Cli("verify", "--json")).Expect(0);
    }

    private void AssertEqual(List<string> except)
    {
        foreach (string table in _source.Tables.Except(except))
        {
            string select = $"select {string.Join(", ", _source.ColumnsOf(table))} from {table}";
            (string wanted, string held) = (
                string.Join(' ', _sourceRows.Rows(select).Order()),
                string.Join(' ', _target.Rows(select).Order())
            );
            Assert.True(
                wanted == held,
                $"{table} differs, and the engine does not say so.\nSource: {wanted}\nTarget: {held}"
            );
        }
    }

    private Outcome Note(string command, Outcome outcome)
    {
        _output = outcome.All;
        _history.Add($"{command}: exit {outcome.ExitCode}");
        foreach (string line in outcome.Error.Split('\n', StringSplitOptions.RemoveEmptyEntries).TakeLast(8))
            _history.Add($"    {line}");
        Assert.DoesNotContain("defect", outcome.Error);
        return outcome;
    }
}

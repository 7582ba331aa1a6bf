namespace SyncEngine.Tests.Model;

/// <summary>Plays rounds. A round is some steps, each of changes and one strike, after which the engine has to settle.</summary>
public sealed class Simulation
{
    private const string Snapshot = "REPEATABLE READ";

    /// <summary>An operation may need a lock that the engine holds, so the piece is held up no longer than this.</summary>
    private static readonly TimeSpan LongestHold = TimeSpan.FromMilliseconds(300);

    private readonly History _history = new();
    private readonly SortedDictionary<Kind, int> _struck = [];
    private readonly Mode _mode;
    private readonly ShuffledKinds _deck;
    private readonly Random _random;
    private readonly Database _control;
    private readonly ServerProxies _wires;
    private readonly Workload _workload;
    private readonly Invariants _invariants;
    private readonly ISyncer _syncer;
    private readonly FaultInjectors _faults;
    private readonly SourceOperations _inSource;
    private readonly SourceExchanges _exchanges;
    private readonly TargetOperations _inTarget;
    private readonly FileOperations _inFiles;
    private readonly SecondWriter? _secondWriter;
    private int _midSync;

    public Simulation(Sandbox box, Mode mode, ShuffledKinds deck, Random random)
    {
        (_mode, _deck, _random) = (mode, deck, random);
        ModelSource source = box.Own(new ModelSource(mode));
        IModelTarget target = mode.ToIndex ? new ModelIndex(box, mode) : new ModelTables(box);
        _secondWriter = (target as ModelIndex)?.SecondWriter;
        var files = new DomainFiles(box, mode, target);
        _control = box.Connect("control", "postgres");
        Configure(box, source);

        _wires = new(box, mode, random);
        _workload = box.Own(new Workload(source, _history, random));
        _invariants = new(source, files, target, _history);
        _syncer = mode.Serves
            ? new ServeSyncer(box, source, _invariants, _history)
            : new RunSyncer(box, _workload, _invariants, _history);

        _faults = new(mode, _wires, _control, _syncer);
        _inSource = new(source, _syncer, random);
        _exchanges = new(box, source, _workload, _wires, _syncer, _invariants);
        _inTarget = new(target, _invariants, random);
        _inFiles = new(files, source, _workload, _syncer);
    }

    public string Counters =>
        $"{Strikes} strikes, {_midSync} in mid-sync; {_invariants.Comparisons} comparisons; "
        + (_secondWriter is null ? "" : $"{_secondWriter.Updates} updates by a second writer; ")
        + string.Join(", ", _struck.Select(kind => $"{kind.Key} {kind.Value}"));

    public string Report => $"The latest steps:\n{_history}\n\nThe engine's output:\n{_syncer.Output}";

    private int Strikes => _struck.Values.Sum();

    public async Task RunAsync(int strikes)
    {
        await _syncer.StartAsync();
        await _syncer.SettleAsync();
        Backup();

        while (Strikes < strikes)
        {
            // Either keeps a run from being compared, so most rounds go without.
            _workload.Poisons = _random.Next(3) == 0;
            _workload.OpensTransactions = _random.Next(3) == 0;
            for (int steps = _random.Next(2, 6); steps > 0 && Strikes < strikes; steps--)
                await StepAsync(_deck.Draw());

            await SettleAsync();
            if (_random.Next(3) == 0)
                Backup();
        }
    }

    private static void Configure(Sandbox box, ModelSource source)
    {
        box.Settings["Connections"]["source"] = new JsonObject
        {
            ["Type"] = "postgres",
            ["ConnectionString"] = source.ConnectionString,
            ["SharedSlot"] = TestContext.Current.TestClassInstance is IWithSharedSlot,
        };
        box.Settings["Control"] = "control";
        box.Settings["BatchSize"] = 4;
        box.Settings["RetryFor"] = "1s";

        // A restored source may lack most of the target's orders, and a worker cannot be told to let that pass.
        SmallLimits.Apply(box, except: "MassDeleteFloor");
    }

    private void Backup()
    {
        _history.Add("back up both sides");
        _exchanges.Backup();
        _inTarget.Backup();
    }

    private async Task StepAsync(Kind kind)
    {
        bool struck = true;
        if (ShuffledKinds.IsFault(kind))
            struck = await ChangeAndSyncIntoAsync(kind, _faults.For(kind), commit: false);
        else if (kind == Kind.OpenRewrite || _random.Next(3) > 0)
            await OperateMidSyncAsync(kind);
        else
            await OperateBetweenSyncsAsync(kind);

        _invariants.AssertNothingLost();
        if (struck)
            _struck[kind] = _struck.GetValueOrDefault(kind) + 1;
        else
            _deck.PutBack(kind);
    }

    private async Task OperateMidSyncAsync(Kind kind)
    {
        Operation operation = Plan(kind, midSync: true);
        Task? applied = null;
        FaultInjector trap = TrapFor(operation, async () =>
        {
            applied = Task.Run(() => ApplyAsync(operation));
            await Task.WhenAny(applied, Task.Delay(LongestHold));
            return Wire.Pass;
        });

        await ChangeAndSyncIntoAsync(kind, trap, operation.NeedsTheSource);

        // If the sync was over too soon, the operation falls between two.
        await (applied ?? ApplyAsync(operation));
        await operation.FollowUp();
    }

    private async Task OperateBetweenSyncsAsync(Kind kind)
    {
        Operation operation = Plan(kind, midSync: false);
        Change(operation.NeedsTheSource);
        await ApplyAsync(operation);
        await _syncer.SyncAsync(kind, trap: null);
        await operation.FollowUp();
    }

    private Operation Plan(Kind kind, bool midSync) =>
        kind switch
        {
            Kind.SourceMigration => _inSource.Migration(),
            Kind.SourceRewrite => _inSource.Rewrite(),
            Kind.OpenRewrite => _inSource.OpenRewrite(),
            Kind.Conversion => _inSource.Conversion(),
            Kind.Refill => _inSource.Refill(),
            Kind.Policy => _inSource.Policy(),
            Kind.Repoint => _exchanges.Repoint(midSync),
            Kind.Rewind => _exchanges.Rewind(),
            Kind.TargetMigration => _inTarget.Migration(),
            Kind.TargetRewrite => _inTarget.Rewrite(),
            Kind.EmptiedTarget => _inTarget.Empty(engineRests: !midSync && !_mode.Serves),
            Kind.RestoredTarget => _inTarget.Restore(),
            Kind.QueryEdit => _inFiles.QueryEdit(),
            Kind.LayoutEdit => _inFiles.LayoutEdit(),
            Kind.SecondDomain => _inFiles.SecondDomain(),
            _ => throw new ArgumentOutOfRangeException(nameof(kind)),
        };

    private FaultInjector TrapFor(Operation operation, Func<Task<Wire>> spring)
    {
        if (operation.AimsAtSnapshot)
            return new(Side.Source, _random.Next(1, 3), spring) { Text = Snapshot };

        Side side = _wires.AnySide();
        return new(side, _wires.AnyPiece(side), spring);
    }

    private void Change(bool commit)
    {
        _workload.Change();
        if (commit)
            _workload.CommitAll();
        _invariants.NoteSource();
    }

    /// <returns>Whether the trap sprang.</returns>
    private async Task<bool> ChangeAndSyncIntoAsync(Kind kind, FaultInjector trap, bool commit)
    {
        // A worker is kept from the changes until the trap is set, or it would be done with them by then.
        Task sync;
        using (_wires.HoldSource())
        {
            Change(commit);
            _history.Add($"{kind} is set {trap}");

            // A last piece of the former run may spring the trap at once, so the process to kill is started first.
            sync = _syncer.SyncAsync(kind, trap);
            _wires.Arm(trap);
        }

        await sync;
        _wires.LearnFrom(trap);
        _history.Add($"{kind} {(trap.HasSprung ? "struck" : "missed")}");
        _midSync += trap.HasSprung ? 1 : 0;
        return trap.HasSprung;
    }

    private async Task ApplyAsync(Operation operation)
    {
        _history.Add(operation.Description);
        await operation.Apply();
        _invariants.NoteSource();
    }

    private async Task SettleAsync()
    {
        _history.Add("settle");
        _workload.CommitAll();
        if (_workload.Poisoned is { Count: > 0 } poisoned)
        {
            await _syncer.ExpectErrorsAsync(poisoned, () => ListOwnErrors(poisoned));
            _workload.RepairPoison();
        }

        await _syncer.SettleAsync();
    }

    /// <summary>The error table, less the orders that rightly wait because a poisoned order cannot take a line from them.</summary>
    private List<string> ListOwnErrors(List<string> poisoned)
    {
        IEnumerable<string> waiting = _mode.ToIndex ? [] : _invariants.ListHoldingLinesOf(poisoned).Except(poisoned);
        return
        [
            .. _control
                .Rows("select (entity_id::json ->> 'order_id')::int from data_sync_error order by 1")
                .Except(waiting),
        ];
    }
}

namespace SyncEngine.Tests.Model;

// A class for each case, so that they run side by side.
public sealed class ModelOfRunPollingToTables() : ModelTests(new(Serves: false, UsesLog: false, ToIndex: false));

public sealed class ModelOfRunPollingToIndex() : ModelTests(new(Serves: false, UsesLog: false, ToIndex: true));

public sealed class ModelOfRunLogToTables() : ModelTests(new(Serves: false, UsesLog: true, ToIndex: false));

public sealed class ModelOfRunLogToIndex() : ModelTests(new(Serves: false, UsesLog: true, ToIndex: true));

public sealed class ModelOfServePollingToTables() : ModelTests(new(Serves: true, UsesLog: false, ToIndex: false));

public sealed class ModelOfServePollingToIndex() : ModelTests(new(Serves: true, UsesLog: false, ToIndex: true));

public sealed class ModelOfServeLogToTables() : ModelTests(new(Serves: true, UsesLog: true, ToIndex: false));

public sealed class ModelOfServeLogToIndex() : ModelTests(new(Serves: true, UsesLog: true, ToIndex: true));

public sealed class ModelOfRunSharedLogToTables()
    : ModelTests(new(Serves: false, UsesLog: true, ToIndex: false)),
        IWithSharedSlot;

public sealed class ModelOfServeSharedLogToIndex()
    : ModelTests(new(Serves: true, UsesLog: true, ToIndex: true)),
        IWithSharedSlot;

public sealed class ModelOfServeLogToTenantIndexes()
    : ModelTests(new(Serves: true, UsesLog: true, ToIndex: true) { HasIndexBy = true });

public sealed class ModelOfRunLogMerging()
    : ModelTests(new(Serves: false, UsesLog: true, ToIndex: true) { Merges = true });

public sealed class ModelOfRunPollingMergingToTenantIndexes()
    : ModelTests(new(Serves: false, UsesLog: false, ToIndex: true) { HasIndexBy = true, Merges = true });

public sealed record Mode(bool Serves, bool UsesLog, bool ToIndex)
{
    public const int Count = 8;

    /// <summary>Whether the orders are spread over three indexes, and move between them.</summary>
    public bool HasIndexBy { get; init; }

    /// <summary>Whether the documents are merged, while a <see cref="SecondWriter"/> updates them.</summary>
    public bool Merges { get; init; }

    /// <summary>Gives each case random numbers of its own under one seed.</summary>
    public int Number => (Serves ? 4 : 0) + (UsesLog ? 2 : 0) + (ToIndex ? 1 : 0);

    public override string ToString() =>
        $"{(Serves ? "serve" : "run")}, {(UsesLog ? "log" : "poll")}, {(ToIndex ? "opensearch" : "postgres")}"
        + (HasIndexBy ? ", index_by" : "")
        + (Merges ? ", merge" : "");
}

/// <summary>
/// Random changes, faults and operations, under which the <see cref="Invariants"/> have to hold.
/// SYNCENGINE_MODEL_FAULTS sets how many must strike in each case (default: each kind once), SYNCENGINE_MODEL_SEED the
/// seed, and SYNCENGINE_MODEL_KINDS the <see cref="Kind"/>s to draw from, as in <c>kill,open-rewrite</c>.
/// </summary>
public abstract class ModelTests(Mode mode)
{
    [Fact]
    public async Task Nothing_is_lost_and_success_means_in_sync()
    {
        int seed = Number("SYNCENGINE_MODEL_SEED") ?? 1;
        var random = new Random((seed * Mode.Count) + mode.Number);
        var deck = new ShuffledKinds(mode, Servers.Named("SYNCENGINE_MODEL_KINDS"), random);
        Assert.SkipWhen(deck.Size == 0, "None of the kinds in SYNCENGINE_MODEL_KINDS applies to this case.");
        int strikes = Number("SYNCENGINE_MODEL_FAULTS") ?? deck.Size;

        using var box = new Sandbox();
        var simulation = new Simulation(box, mode, deck, random);
        try
        {
            await simulation.RunAsync(strikes);
        }
        catch (Exception error)
        {
            Assert.Fail($"{mode}, seed {seed}: {error}\n\n{simulation.Report}");
        }
        finally
        {
            TestContext.Current.TestOutputHelper.WriteLine($"{mode}, seed {seed}: {simulation.Counters}");
        }
    }

    private static int? Number(string variable) => Servers.Named(variable) is { } text ? int.Parse(text) : null;
}

namespace SyncEngine.Tests.Model.Migrations;

// A class for each case, so that they run side by side.
public sealed class ModelOfMigrationsUnderLog() : MigrationModelTests(usesLog: true);

public sealed class ModelOfMigrationsUnderPolling() : MigrationModelTests(usesLog: false);

/// <summary>
/// Tables are created, renamed, altered, truncated and dropped, while faults strike. SYNCENGINE_MODEL_FAULTS sets the strikes
/// in each case, and SYNCENGINE_MODEL_SEED the seed.
/// </summary>
public abstract class MigrationModelTests(bool usesLog)
{
    [Fact]
    public async Task The_copy_ends_equal_or_says_why_not()
    {
        int seed = int.Parse(Servers.Named("SYNCENGINE_MODEL_SEED") ?? "1");
        string name = $"migrations, {(usesLog ? "log" : "poll")}, seed {seed}";
        using var box = new Sandbox();
        var simulation = new MigrationSimulation(box, usesLog, new Random((seed * 2) + (usesLog ? 1 : 0)));
        try
        {
            await simulation.RunAsync(int.Parse(Servers.Named("SYNCENGINE_MODEL_FAULTS") ?? (usesLog ? "10" : "5")));
        }
        catch (Exception error)
        {
            Assert.Fail($"{name}: {error}\n\n{simulation.Report}");
        }
        finally
        {
            TestContext.Current.TestOutputHelper.WriteLine($"{name}: {simulation.Counters}");
        }
    }
}

namespace SyncEngine.Tests.Model.Sharing;

public sealed class ModelOfSharedSlotUnderCron() : SharedSlotModelTests(serves: false);

public sealed class ModelOfSharedSlotUnderTwoWorkers() : SharedSlotModelTests(serves: true);

/// <summary>
/// Several domains in several processes begin with their own slots, move to a shared one, and meet faults and pauses. No audit
/// runs, and no domain may need a refresh, so only the log can bring a target into step.
/// </summary>
public abstract class SharedSlotModelTests(bool serves)
{
    /// <summary>After this many strikes a new deployment begins, so that the move is struck again.</summary>
    private const int StrikesPerDeployment = 8;

    [Fact]
    public async Task No_subscriber_loses_a_change_or_needs_a_refresh()
    {
        int seed = int.Parse(Servers.Named("SYNCENGINE_MODEL_SEED") ?? "1");
        int strikes = int.Parse(Servers.Named("SYNCENGINE_MODEL_FAULTS") ?? $"{StrikesPerDeployment}");
        var random = new Random((seed * 2) + (serves ? 1 : 0));
        for (int done = 0; done < strikes; done += StrikesPerDeployment)
        {
            using var simulation = new SharedSlotSimulation(serves, random);
            try
            {
                await simulation.RunAsync(Math.Min(StrikesPerDeployment, strikes - done));
            }
            catch (Exception error)
            {
                Assert.Fail($"seed {seed}: {error}\n\nThe latest steps:\n{simulation.Report}");
            }
        }

        TestContext.Current.TestOutputHelper.WriteLine($"shared slot, seed {seed}: {strikes} strikes");
    }
}

namespace SyncEngine.Tests.Model.Relational;

// A class for each case, so that they run side by side.
public sealed class ModelOfNaturalLinks() : RelationalModelTests(new(0, Layout.Linked, "uuid", Constraints.None));

public sealed class ModelOfLinksUnderConstraints()
    : RelationalModelTests(new(1, Layout.Linked, "text", Constraints.Restricting));

public sealed class ModelOfLinksUnderCascades()
    : RelationalModelTests(new(2, Layout.Linked, "integer", Constraints.Cascading));

public sealed class ModelOfSeparateTables()
    : RelationalModelTests(new(3, Layout.Separate, "uuid", Constraints.Restricting));

public sealed class ModelOfNestedDocuments() : RelationalModelTests(new(4, Layout.Documents, "text", Constraints.None));

public enum Layout
{
    /// <summary>An order is one entity with all its rows, in four tables.</summary>
    Linked,

    /// <summary>The four tables have no leading column, so each row is an entity.</summary>
    Separate,

    /// <summary>An order is one document.</summary>
    Documents,
}

public enum Constraints
{
    None,

    /// <summary>Unique indexes, and foreign keys that refuse.</summary>
    Restricting,

    /// <summary>Foreign keys that cascade, on the natural keys too. No natural key can then pass to another existing row.</summary>
    Cascading,
}

/// <param name="Number">Gives each case random numbers of its own under one seed.</param>
/// <param name="KeyType">The SQL type of every table's key.</param>
public sealed record RelationalCase(int Number, Layout Layout, string KeyType, Constraints Constraints);

/// <summary>
/// Rows move between orders and change their natural keys, under a target's constraints and triggers, while faults and
/// every kind of scan strike. SYNCENGINE_MODEL_FAULTS sets the strikes in each case, and SYNCENGINE_MODEL_SEED the seed.
/// </summary>
public abstract class RelationalModelTests(RelationalCase model)
{
    [Fact]
    public async Task No_live_row_is_deleted_and_every_verdict_is_true()
    {
        int seed = int.Parse(Servers.Named("SYNCENGINE_MODEL_SEED") ?? "1");
        using var box = new Sandbox();
        var simulation = new RelationalSimulation(box, model, new Random((seed * 100) + model.Number));
        try
        {
            await simulation.RunAsync(Servers.Named("SYNCENGINE_MODEL_FAULTS") is { } text ? int.Parse(text) : null);
        }
        catch (Exception error)
        {
            Assert.Fail($"{model}, seed {seed}: {error}\n\n{simulation.Report}");
        }
        finally
        {
            TestContext.Current.TestOutputHelper.WriteLine($"{model}, seed {seed}: {simulation.Counters}");
        }
    }
}

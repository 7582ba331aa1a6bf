using SyncEngine.Binding;
using SyncEngine.Catalog;
using SyncEngine.Control;
using SyncEngine.Targets;

namespace SyncEngine.Tests.Unit;

/// <summary>A copy is written as its tables' names in order. A name with a star is a table whose source was rewritten.</summary>
public sealed class PerTablePendingTests
{
    private static readonly ServerIdentity Server = new("server", "timeline 1");

    [Theory]
    [InlineData("a b c", "a b* c", "b", "")]
    [InlineData("a b c", "c b a", "", "")]
    [InlineData("a b c", "a c", "", "")]
    [InlineData("a b", "d a b*", "b", "d")]
    [InlineData("a", "a b", "", "b")]
    [InlineData("a b", "c d", "c d", "")]
    public void Work_is_due_for_the_tables_that_have_changed(string was, string now, string stale, string unloaded) =>
        Assert.Equal((stale, unloaded), WorkIn(Next(First(was), now)));

    [Theory]
    [InlineData("d c b* a", "b", "d")]
    [InlineData("b* c", "b", "")]
    [InlineData("d a", "", "d")]
    public void Pending_work_follows_its_table_when_the_list_changes(string now, string stale, string unloaded) =>
        Assert.Equal((stale, unloaded), WorkIn(Next(Next(First("a b c"), "a b* c d"), now)));

    [Fact]
    public void A_binding_of_an_earlier_release_has_every_table_compared()
    {
        SyncState released = First("a b c");
        released = released with { Binding = released.Binding with { Pipelines = null } };
        Assert.Equal(("", ""), WorkIn(Next(released, "a b c")));
        Assert.Equal(("a b c", ""), WorkIn(Next(released, "a b* c")));
    }

    [Fact]
    public void A_proof_holds_again_once_the_changed_tables_are_compared_and_not_if_they_are_only_written()
    {
        var proof = new ComparisonProof("data", default, default(DateTime), null);
        SyncState stale = Next(First("a b c"), "a* b* c");
        var scan = new Checkpoint("scope", new(default, default, default, default))
        {
            ScanGeneration = stale.ScanGeneration,
            DataGeneration = stale.DataGeneration,
        };

        SyncState half = stale.AfterScan(scan, [0], wrote: false);
        Assert.Equal(("b", ""), WorkIn(half));
        Assert.False(half.Upholds(proof));
        Assert.True(half.AfterScan(scan, [1], wrote: false).Upholds(proof));
        Assert.False(half.AfterScan(scan, [1], wrote: true).Upholds(proof));
    }

    private static SyncState First(string tables) => new(BindingOf(tables), "scans", "data", default);

    private static SyncState Next(SyncState stored, string tables)
    {
        DomainBinding present = BindingOf(tables);
        return BindingComparer
            .Compare(stored, present, new CanaryResult[present.Targets.Count], new(true, false))
            .State;
    }

    private static (string Stale, string Unloaded) WorkIn(SyncState state)
    {
        IReadOnlyList<TargetSnapshot> targets = state.Binding.Targets;
        string NamesOf(IEnumerable<int> pipelines) =>
            string.Join(' ', pipelines.Select(i => targets[i].Stores[0].Name));
        return (NamesOf(state.Pending.Stale(targets.Count)), NamesOf(state.Pending.Unloaded));
    }

    private static DomainBinding BindingOf(string tables)
    {
        string[] names = tables.Replace("*", "").Split(' ');
        return new(
            new(
                Server,
                [.. tables.Split(' ').Zip(names, (table, name) => new Relation(name, name) { Storage = table })]
            ),
            [
                .. names.Select(name => new TargetSnapshot(
                    new(Server, [new(name, name)]),
                    [new(name, name, "id")],
                    "shape"
                )),
            ],
            string.Join(' ', names),
            DomainBinding.Polled
        )
        {
            Pipelines = [.. names.Select(name => new PipelineBinding(name, [name], null))],
        };
    }
}

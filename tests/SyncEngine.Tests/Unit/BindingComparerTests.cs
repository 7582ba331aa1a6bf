using SyncEngine.Binding;
using SyncEngine.Catalog;
using SyncEngine.Control;
using SyncEngine.Targets;

namespace SyncEngine.Tests.Unit;

public sealed class BindingComparerTests
{
    private static readonly Relation Orders = new("1", "public.orders") { Storage = "a", Columns = ["id", "total"] };
    private static readonly ServerIdentity Source = new("source", "timeline 1");
    private static readonly DomainBinding Bound = new(
        new(Source, [Orders]),
        [Target("10"), Target("11")],
        "files",
        "slot 1"
    );
    private static readonly SyncState Stored = new(Bound, "scans", "data", default);
    private static readonly Checkpoint Scan = new("scope", new(default, default, default, default))
    {
        ScanGeneration = "scans",
        DataGeneration = "data",
    };

    private static readonly Dictionary<string, DomainBinding> Changes = new()
    {
        ["another source"] = Bound with { Source = new(Source with { Name = "other" }, [Orders]) },
        ["restored source"] = Bound with { Source = new(Source with { History = "timeline 2" }, [Orders]) },
        ["another slot"] = Bound with { Log = "slot 2" },
        ["edited files"] = Bound with { Definition = "edited" },
        ["truncated table"] = With(Orders with { Storage = "b" }),
        ["recreated table"] = With(Orders with { Id = "2" }),
        ["swapped columns"] = With(Orders with { Columns = ["total", "id"] }),
        ["recreated target"] = Bound with { Targets = [Target("12"), Target("11")] },
        ["added target"] = Bound with { Targets = [.. Bound.Targets, Target("12")] },
        ["other target columns"] = Bound with { Targets = [Target("10") with { Shape = "wider" }, Target("11")] },
    };

    [Theory]
    [InlineData("another source", "the source was lost or replaced", true, false)]
    [InlineData("restored source", "the source was lost or replaced", true, false)]
    [InlineData("another slot", "the replication slot was lost or replaced", true, false)]
    [InlineData("edited files", "the domain's files have changed", false, false)]
    [InlineData("truncated table", "public.orders was migrated or rewritten", false, true)]
    [InlineData("recreated table", "public.orders was migrated or rewritten", false, true)]
    [InlineData("swapped columns", "public.orders was migrated or rewritten", false, true)]
    [InlineData("recreated target", "the target was lost or replaced", true, false)]
    [InlineData("added target", "the target has gained a table", true, false)]
    [InlineData("other target columns", "the columns that are synced have changed", false, false)]
    public void A_change_makes_a_refresh_due(string change, string reason, bool isForced, bool keepsCheckpoints)
    {
        SyncState state = Compare(Changes[change]).State;

        Assert.Equal((reason, isForced), (state.Pending.RefreshReason, state.Pending.IsForced));
        Assert.Equal(keepsCheckpoints, state.ScanGeneration == Stored.ScanGeneration);
        Assert.NotEqual(Stored.DataGeneration, state.DataGeneration);

        // A scan that began before the change cannot clear the refresh, and one that began after it does.
        int[] all = [.. Enumerable.Range(0, state.Binding.Targets.Count)];
        Checkpoint later = Scan with { ScanGeneration = state.ScanGeneration, DataGeneration = state.DataGeneration };
        Assert.Equal(reason, state.AfterScan(Scan, all, wrote: true).Pending.RefreshReason);
        Assert.Null(state.AfterScan(later, all, wrote: true).Pending.RefreshReason);
        Assert.Equal(reason, state.AfterScan(later, [0], wrote: true).Pending.RefreshReason);

        // The change is reported once, and the refresh stays due.
        BindingComparison again = Compare(Changes[change], stored: state);
        Assert.Equal((state.DataGeneration, reason), (again.State.DataGeneration, again.State.Pending.RefreshReason));
        Assert.Empty(again.Warnings);
    }

    [Fact]
    public void An_added_column_or_a_renamed_table_makes_nothing_due()
    {
        Assert.All(
            [
                Bound,
                With(Orders with { Columns = ["id", "total", "note"] }),
                With(Orders with { Name = "public.sales" }),
            ],
            binding => Assert.Equal(Stored.DataGeneration, Compare(binding).State.DataGeneration)
        );
    }

    [Theory]
    [InlineData("Unknown", true, false)]
    [InlineData("Intact", true, false)]
    [InlineData("Changed", true, true)]
    [InlineData("Changed", false, false)]
    [InlineData("AllMissing", false, true)]
    public void Canaries_that_differ_make_a_refresh_due(string result, bool isAutomatic, bool isDue) =>
        Assert.Equal(
            isDue,
            Compare(Bound, Enum.Parse<CanaryResult>(result), isAutomatic).State.Pending.RefreshReason is not null
        );

    [Fact]
    public void An_emptied_target_is_loaded_again_and_the_others_are_left_alone()
    {
        PendingWork pending = Compare(Bound, CanaryResult.TargetEmptied).State.Pending;

        Assert.Equal([0], pending.Unloaded);
        Assert.Null(pending.RefreshReason);
    }

    [Fact]
    public void A_new_row_policy_stops_the_domain_unless_the_files_accept_it()
    {
        DomainBinding filtered = With(Orders with { Policy = "tenant = 1" });

        Assert.Contains("Row security on public.orders", Compare(filtered).Refusal);
        BindingComparison accepted = BindingComparer.Compare(Stored, filtered, new CanaryResult[2], new(true, true));
        Assert.Null(accepted.Refusal);
        Assert.NotNull(accepted.State.Pending.RefreshReason);
    }

    [Fact]
    public void A_store_is_owned_only_for_the_source_that_filled_it()
    {
        SyncState owner = Stored.WithOwnedStores(Bound.StoreNames());
        TargetStore store = Bound.Targets[0].Stores[0];

        Assert.False(Stored.Owns(0, store));
        Assert.True(owner.Owns(0, store));
        Assert.True(Compare(Changes["restored source"], stored: owner).State.Owns(0, store));
        Assert.False(Compare(Changes["another source"], stored: owner).State.Owns(0, store));
    }

    [Theory]
    [InlineData(1000, 1000, false)]
    [InlineData(1001, 2002, false)]
    [InlineData(1001, 2001, true)]
    [InlineData(5000, 0, true)]
    [InlineData(-5000, 100, false)]
    public void A_mass_delete_is_above_the_minimum_and_more_than_half(long deletes, long total, bool isMass) =>
        Assert.Equal(isMass, DeletePolicy.IsMassDelete(deletes, total, floor: 1000));

    private static TargetSnapshot Target(string id) =>
        new(new(new("target", ""), [new(id, $"table {id}")]), [new(id, $"table {id}", "id")], "columns");

    private static DomainBinding With(Relation table) => Bound with { Source = new(Source, [table]) };

    private static BindingComparison Compare(
        DomainBinding present,
        CanaryResult first = default,
        bool isAutomatic = true,
        SyncState stored = null
    ) =>
        BindingComparer.Compare(
            stored ?? Stored,
            present,
            [.. present.Targets.Select((_, i) => i == 0 ? first : default)],
            new(isAutomatic, false)
        );
}

using CsCheck;
using SyncEngine.Loading;
using SyncEngine.Targets;

namespace SyncEngine.Tests.Unit;

public sealed class DependencyGraphTests
{
    [Fact]
    public void An_item_follows_the_providers_of_what_it_needs_and_a_cycle_is_one_group()
    {
        var graph = new DependencyGraph<string>();
        graph.Add("child", needs: [1], provides: []);
        graph.Add("left", needs: [2], provides: [1, 3]);
        graph.Add("right", needs: [3, 99], provides: [2]);
        graph.AddWait("left", "new owner");

        List<List<string>> groups = graph.Sort(graph.Items);

        Assert.Equal(["new owner", "left right", "child"], groups.Select(group => string.Join(' ', group.Order())));
    }

    [Fact]
    public void A_chain_of_any_length_is_sorted()
    {
        var graph = new DependencyGraph<int>();
        for (int item = 200_000; item > 0; item--)
            graph.Add(item, needs: [item - 1], provides: [item]);

        Assert.Equal(Enumerable.Range(1, 200_000), graph.Sort(graph.Items).Select(Assert.Single));
    }

    [Fact]
    public void Two_items_share_a_group_exactly_if_each_waits_for_the_other() =>
        Gen.Select(Gen.Int[0, 7], Gen.Int[0, 7])
            .List[0, 14]
            .Sample(
                waits =>
                {
                    var graph = new DependencyGraph<int>();
                    waits.ForEach(wait => graph.AddWait(wait.Item1, wait.Item2));
                    List<List<int>> groups = graph.Sort(graph.Items);

                    Assert.Equal(graph.Items.Order(), groups.SelectMany(group => group).Order());
                    foreach ((int item, int awaited) in waits)
                    {
                        Assert.True(GroupOf(item) >= GroupOf(awaited));
                        Assert.Equal(Reaches(awaited, item, []), GroupOf(item) == GroupOf(awaited));
                    }

                    int GroupOf(int item) => groups.FindIndex(group => group.Contains(item));

                    bool Reaches(int from, int to, HashSet<int> seen) =>
                        from == to
                        || (seen.Add(from) && waits.Any(wait => wait.Item1 == from && Reaches(wait.Item2, to, seen)));
                },
                seed: "0000000000aa",
                iter: 300,
                threads: 1
            );

    [Fact]
    public void Groups_are_packed_up_to_a_limit_and_never_split()
    {
        List<List<int>> groups =
        [
            [1],
            [2, 3],
            [4],
            [5, 6, 7, 8],
            [9],
        ];

        IEnumerable<string> writes = DeferredGroupReader
            .Pack(groups, limit: 3)
            .Select(write => string.Concat(write.SelectMany(group => group)));

        Assert.Equal(["123", "4", "5678", "9"], writes);
    }
}

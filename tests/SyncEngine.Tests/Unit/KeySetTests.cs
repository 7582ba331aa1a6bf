using SyncEngine.Keys;

namespace SyncEngine.Tests.Unit;

public sealed class KeySetTests
{
    private const int InMemory = KeySet.DefaultMemoryLimit;
    private const int OnDisk = 2;

    [Fact]
    public void In_memory_each_key_counts_once_and_whole_numbers_are_read_in_order()
    {
        using KeySet keys = SetOf(InMemory, "10", "9", "100", "9", "2");

        Assert.Equal(4, keys.Count);
        Assert.Equal(["2", "9", "10", "100"], keys.Read().Select(key => key.Text));
    }

    [Fact]
    public void On_disk_a_repeated_key_may_count_twice_but_is_read_once()
    {
        using KeySet keys = SetOf(OnDisk, "1", "2", "1", "2", "1");

        Assert.Equal(5, keys.Count);
        Assert.Equal(["1", "2"], Sorted(keys.Read()));
    }

    [Fact]
    public void On_disk_any_text_is_kept_exactly()
    {
        string[] texts = ["", " ", "a\nb", @"a\|b", "é", "😀", new('x', 20_000)];
        using KeySet keys = SetOf(OnDisk, texts);

        Assert.Equal(texts.Order(StringComparer.Ordinal), Sorted(keys.Read()));
    }

    [Fact]
    public void On_disk_a_thousand_consecutive_numbers_are_read_together()
    {
        using KeySet keys = SetOf(memoryLimit: 100, [.. Enumerable.Range(5000, 3000).Reverse().Select(n => $"{n}")]);

        int[] read = [.. keys.Read().Select(key => int.Parse(key.Text))];

        Assert.Equal(3000, read.Length);
        Assert.All(read.Chunk(1000), block => Assert.Equal(Enumerable.Range(block[0], 1000), block));
    }

    [Theory]
    [InlineData(InMemory)]
    [InlineData(OnDisk)]
    public void Keys_can_be_added_after_the_set_was_read(int memoryLimit)
    {
        using KeySet keys = SetOf(memoryLimit, "1", "2", "3");
        Assert.Equal(["1", "2", "3"], Sorted(keys.Read()));

        keys.AddRange([new("4"), new("5"), new("1")]);

        Assert.Equal(["1", "2", "3", "4", "5"], Sorted(keys.Read()));
    }

    [Theory]
    [InlineData(InMemory)]
    [InlineData(OnDisk)]
    public void A_cleared_set_is_empty_and_can_be_filled_again(int memoryLimit)
    {
        using KeySet keys = SetOf(memoryLimit, "1", "2", "3");

        keys.Clear();
        Assert.Equal(0, keys.Count);
        Assert.Empty(keys.Read());

        keys.AddRange([new("7"), new("8")]);
        Assert.Equal(["7", "8"], Sorted(keys.Read()));
    }

    [Theory]
    [InlineData(InMemory, InMemory)]
    [InlineData(InMemory, OnDisk)]
    [InlineData(OnDisk, InMemory)]
    [InlineData(OnDisk, OnDisk)]
    public void Two_sets_combine_wherever_each_keeps_its_keys(int leftLimit, int rightLimit)
    {
        using KeySet left = SetOf(leftLimit, "1", "2000", "30000", "apple", "pear");
        using KeySet right = SetOf(rightLimit, "2000", "pear", "plum");

        Assert.Equal(["1", "30000", "apple"], Sorted(left.Except(right)));
        Assert.Equal(["2000", "pear"], Sorted(left.Intersect(right)));
    }

    [Fact]
    public void No_key_is_lost_when_several_threads_add_while_the_set_spills()
    {
        using var keys = new KeySet(memoryLimit: 50);

        Parallel.For(0, 4000, number => keys.Add(new($"{number}")));

        Assert.Equal(Enumerable.Range(0, 4000), keys.Read().Select(key => int.Parse(key.Text)).Order());
    }

    private static KeySet SetOf(int memoryLimit, params string[] texts)
    {
        var keys = new KeySet(memoryLimit);
        keys.AddRange(texts.Select(text => new Key(text)));
        return keys;
    }

    private static IEnumerable<string> Sorted(IEnumerable<Key> keys) =>
        keys.Select(key => key.Text).Order(StringComparer.Ordinal);
}

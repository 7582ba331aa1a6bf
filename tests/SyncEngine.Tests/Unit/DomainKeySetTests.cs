using SyncEngine.Keys;

namespace SyncEngine.Tests.Unit;

public sealed class DomainKeySetTests
{
    private static readonly Key One = new("1");
    private static readonly Key Two = new("2");

    [Fact]
    public void Each_pipeline_has_its_own_keys()
    {
        using var keys = new DomainKeySet(pipelines: 2);

        keys.SinkOf(0).Declared.Add(One);
        keys.SinkOf(1).Declared.AddRange([One, Two]);
        keys.SinkOf(1).MarkEverything();

        Assert.Equal([One], keys[0].Read());
        Assert.Equal([One, Two], keys[1].Read());
        Assert.Equal(3, keys.Count);
        Assert.Equal([1], keys.Everything);
    }

    [Fact]
    public void Inferred_keys_count_only_once_they_are_accepted()
    {
        using var keys = new DomainKeySet(pipelines: 2);
        keys.SinkOf(1).Inferred.Add(One);
        Assert.Equal(0, keys.Count);

        keys.AcceptInferredKeys();

        Assert.Empty(keys[0].Read());
        Assert.Equal([One], keys[1].Read());
    }

    [Fact]
    public void Adding_another_set_leaves_out_its_inferred_keys()
    {
        using var keys = new DomainKeySet(pipelines: 2);
        using var other = new DomainKeySet(pipelines: 2);
        other.SinkOf(0).Declared.Add(One);
        other.SinkOf(0).Inferred.Add(Two);
        other.SinkOf(1).MarkEverything();

        keys.Add(other);
        keys.AcceptInferredKeys();

        Assert.Equal([One], keys[0].Read());
        Assert.Equal([1], keys.Everything);
    }

    [Fact]
    public void Clearing_also_removes_inferred_keys_and_whole_pipelines()
    {
        using var keys = new DomainKeySet(pipelines: 1);
        keys.SinkOf(0).Declared.Add(One);
        keys.SinkOf(0).Inferred.Add(Two);
        keys.SinkOf(0).MarkEverything();

        keys.Clear();
        keys.AcceptInferredKeys();

        Assert.Equal(0, keys.Count);
        Assert.Empty(keys.Everything);
    }
}

namespace SyncEngine.Tests.Copies;

/// <summary>The target's sequences follow the source's sequences of the same names.</summary>
public sealed class SequenceTests
{
    [Theory]
    [InlineData("", "select nextval('s') from generate_series(1, 7)", "8")]
    [InlineData("", "alter sequence s restart 500", "500")]
    [InlineData("increment -5", "select nextval('s') from generate_series(1, 3)", "-16")]
    [InlineData("", "select 1", "1")]
    public async Task A_free_standing_sequence_gives_the_sources_next_value(string options, string used, string next)
    {
        using var copy = new DiscoveredCopy();
        copy.Target.Execute($"create sequence s {options}");

        await copy.Migrate($"create sequence s {options}; create sequence only_here; {used}");

        Assert.Equal(next, copy.Target.Value("select nextval('s')"));
    }

    [Fact]
    public async Task A_sequence_is_never_set_back_and_one_that_cannot_follow_is_named()
    {
        using var copy = new DiscoveredCopy();
        copy.Target.Execute("create sequence ahead start 100; create sequence small maxvalue 5");

        Outcome run = await copy.Migrate("create sequence ahead start 7; create sequence small start 50");

        run.Warns("public.small is behind");
        Assert.Equal("100", copy.Target.Value("select nextval('ahead')"));
    }

    [Fact]
    public async Task A_schema_may_have_only_a_sequence_and_that_may_cycle()
    {
        using var copy = new DiscoveredCopy(discover: """{ "schemas": ["public", "numbers"] }""");
        const string Create = "create schema numbers; create sequence numbers.s maxvalue 5 start 4 cycle";
        copy.Target.Execute(Create);

        await copy.Migrate($"{Create}; select nextval('numbers.s') from generate_series(1, 3)");

        Assert.Equal("2", copy.Target.Value("select nextval('numbers.s')"));
    }
}

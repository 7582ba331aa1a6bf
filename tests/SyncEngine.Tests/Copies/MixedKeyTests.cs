namespace SyncEngine.Tests.Copies;

/// <summary>A key column of SQLite can hold numbers, text and bytes at once.</summary>
public sealed class MixedKeyTests
{
    [Theory]
    [InlineData("", "1")]
    [InlineData("", "x'01'")]
    [InlineData("uuid", "'123'")]
    [InlineData("text", "x'01'")]
    public async Task An_odd_key_stops_its_table_and_deletes_nothing(string type, string odd)
    {
        using var copy = new DiscoveredCopy("sqlite", "sqlite");
        await copy.Migrate($"create table kv (k {type} primary key, v); insert into kv values ('one', 1), ('two', 2)");

        Outcome run = await copy.Migrate($"insert into kv values ({odd}, 3); delete from a where id = 1", exitCode: 1);

        Assert.Contains("more than one of numbers, text and bytes", run.Error);
        Assert.Equal(2, copy.Target.Count("kv"));
        copy.AssertEqual("a");
    }

    [Fact]
    public async Task Keys_that_all_change_their_kind_leave_no_proof()
    {
        using var copy = new DiscoveredCopy("sqlite", "sqlite");
        await copy.Migrate("create table kv (k primary key, v); insert into kv values ('1', 1), ('2', 2)");

        Outcome run = await copy.Migrate("update kv set k = cast(k as int)");

        run.Warns("kv.k", "extra rows may go unseen");
        (await copy.Box.Verify()).Warns("kv.k");
        Assert.Null((await copy.Box.Status())["provedAt"]);
    }
}

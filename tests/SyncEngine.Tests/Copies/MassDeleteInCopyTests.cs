namespace SyncEngine.Tests.Copies;

/// <summary>The check against mass deletes, lowered to 10 rows, in a copy of several tables.</summary>
public sealed class MassDeleteInCopyTests
{
    [Fact]
    public async Task A_queue_that_turns_over_passes_under_log_capture()
    {
        using Copy copy = await Open("log");
        copy.Source.Execute("delete from jobs; insert into jobs select i, i from generate_series(101, 138) i");
        Assert.Equal((38, 40, 0), (await copy.Box.Run()).Counts);
        copy.AssertEqual("jobs");
    }

    [Theory]
    [InlineData("log", "delete from jobs where id > 2")]
    [InlineData(
        "log",
        "delete from jobs; insert into jobs select i, i from generate_series(101, 140) i; delete from jobs where id > 102"
    )]
    [InlineData("log", "truncate jobs")]
    [InlineData("poll", "truncate jobs; alter table a alter n type int using n + 1")]
    public async Task A_table_that_is_emptied_is_kept_and_the_others_go_on(string capture, string loss)
    {
        using Copy copy = await Open(capture);
        copy.Source.Execute(loss);
        for (int run = 1; run <= 2; run++)
        {
            copy.Source.Execute($"update a set n = 0, updated_at = now() where id = {run}");
            Assert.Contains("entities in jobs", (string)(await copy.Box.Run(1)).Json["error"]);
            copy.AssertEqual("a");
            Assert.Equal(40, copy.Target.Count("jobs"));
        }

        Assert.Equal("""["jobs"]""", (await copy.Box.Status())["staleTables"].ToJsonString().Replace("public.", ""));
        await copy.Box.Run(0, "--allow-mass-delete");
        copy.AssertEqual("a", "jobs");
        Assert.Equal("ok", (string)(await copy.Box.Status())["state"]);
    }

    [Fact]
    public async Task Nothing_is_deleted_if_another_tables_deletes_could_cascade_to_the_kept_rows()
    {
        using Copy copy = await Open("log");
        copy.Target.Execute("alter table jobs add foreign key (n) references a on delete cascade");
        await copy.Box.Run();
        copy.Source.Execute("delete from jobs; delete from a where id < 5");
        await copy.Box.Run(1);
        Assert.Equal((40, 40), (copy.Target.Count("a"), copy.Target.Count("jobs")));
    }

    private static async Task<Copy> Open(string capture)
    {
        Copy copy = await Copy.Of(["a", "jobs"], capture);
        copy.Box.Limit("MassDeleteFloor", 10);
        return copy;
    }
}

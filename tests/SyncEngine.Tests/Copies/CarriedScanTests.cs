namespace SyncEngine.Tests.Copies;

/// <summary>A migration of some tables does not make a first load or an audit start again.</summary>
public sealed class CarriedScanTests
{
    [Theory]
    [InlineData("create table d (like a including all); insert into d select * from a", null, "b c d", 20 + 40 + 40)]
    [InlineData("drop table a", null, "b c", 20 + 40)]
    [InlineData("alter table a rename to z", null, "b c z", 20 + 40)]
    [InlineData("alter table a add extra int default 1", null, "a b c", 20 + 40 + 40)]
    [InlineData("alter table b add extra int default 1", null, "a b c", 40 + 40)]
    [InlineData("drop table c", "truncate a", "a b", 40 + 40)]
    public async Task A_stopped_first_load_goes_on_after_a_migration(
        string migration,
        string? inTarget,
        string equal,
        int written
    )
    {
        using var copy = new DiscoveredCopy();
        copy.Create("c");
        (copy.Box.Settings["BatchSize"], copy.Box.Settings["Parallelism"]) = (10, 1);

        // The trigger waits before it fails, so that the checkpoint of the batch before is stored.
        copy.Target.Execute(
            """
            create table b (id int primary key, n int, note text);
            create function refuse() returns trigger language plpgsql as $$ begin perform pg_sleep(1); perform pg_read_file('no such file'); end $$;
            create trigger refuse before insert on b for each row when (new.id > 20) execute function refuse()
            """
        );
        await copy.Box.Run(1);
        copy.Target.Execute($"drop trigger refuse on b; {inTarget}");

        Outcome run = await copy.Migrate(migration);

        Assert.Equal(written, run.Counts.Written);
        copy.AssertEqual(equal.Split(' '));
        await copy.Box.Verify();
    }

    [Fact]
    public async Task An_audit_goes_on_when_a_table_is_added()
    {
        using var copy = new DiscoveredCopy();
        copy.Box.Edit("domains/copy/source.json", json => json["audit"] = "100h");
        await copy.Box.Run();
        Scans.AuditTests.Pass(copy.Source, hours: 70);
        await copy.Box.Run();
        copy.Mark("a");
        copy.Target.Execute("update b set n = -1 where id = 30");

        copy.Create("c");
        Scans.AuditTests.Pass(copy.Source, hours: 25);
        await copy.Box.Run();

        copy.AssertUnread("a");
        copy.AssertEqual("b", "c");
    }
}

using System.Data.Common;

namespace SyncEngine.Tests.ServerImpact;

public sealed class ManagedDdlLockTests
{
    [Fact]
    public async Task Altering_two_managed_tables_does_not_abort_a_reader_of_both()
    {
        using var mirror = new CopiedTables(
            "postgres",
            "create table a (id integer primary key); create table b (id integer primary key)",
            "select 1",
            "a",
            "b"
        );
        mirror.Box.Edit(CopiedTables.TargetJson, json => json["manage_tables"] = true);
        await mirror.Box.Run();
        mirror.Source.Execute("alter table a add note text; alter table b add note text");
        using DbConnection reader = mirror.Target.Open();
        Database.Execute(reader, "begin; set local lock_timeout = '500ms'; select from b");

        Task<Outcome> run = mirror.Box.Run();
        await TestRun.Eventually(
            () =>
                mirror.Target.Count("pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'")
                > 0,
            "the engine waits for b"
        );
        Database.Execute(reader, "select from a; commit");

        await run;
        Assert.Equal(
            2,
            mirror.Target.Count("information_schema.columns where table_schema = 'public' and column_name = 'note'")
        );
    }
}

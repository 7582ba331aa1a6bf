namespace SyncEngine.Tests.Guarantees;

/// <summary>Keys are spelled out in the statement that reads their rows.</summary>
public sealed class ScatteredKeyTests
{
    [Theory]
    [InlineData("int2", "-32768, -7, 0, 300, 32767")]
    [InlineData("int8", "-9223372036854775808, -1, 0, 4294967296, 9223372036854775807")]
    [InlineData("int8", "-9223372036854775808, -9223372036854775807, -9223372036854775806")]
    [InlineData(
        "uuid",
        "'00000000-0000-0000-0000-000000000000', '00000000-0000-0000-0000-00000000000a', '80000000-0000-0000-0000-000000000000', 'ffffffff-ffff-ffff-ffff-ffffffffffff'"
    )]
    public async Task Keys_at_the_ends_of_their_type_are_loaded_changed_and_deleted(string type, string keys)
    {
        string table = $"create domain key as {type}; create table t (id key primary key, v text)";
        using var mirror = new CopiedTables(
            "postgres",
            $"{table}; insert into t select unnest(array[{keys}]::{type}[]), 'new'",
            table,
            "t"
        );
        await mirror.AssertLoads();

        mirror.Source.Execute(
            "update t set v = id::text; delete from t where id = (select id from t order by id limit 1)"
        );
        await mirror.AssertLoads();
        await mirror.Box.Verify();
    }

    [Theory]
    [InlineData("on")]
    [InlineData("off")]
    public async Task A_text_key_stays_text_in_the_statement(string conformingStrings)
    {
        const string Table = "create table t (id text primary key, v int)";
        const string Keys =
            """$k$'$k$, $k$\$k$, $k$\'$k$, $k$"$k$, $k$\"$k$, '', ' a ', 'NULL', '{a,b}', '$1', $k$'}'::text[])) q; --$k$, $k$\x00$k$, '日本😀'""";
        using var mirror = new CopiedTables(
            "postgres",
            $"{Table}; insert into t select unnest(array[{Keys}]), 1",
            Table,
            "t"
        );
        mirror.Box.Connection("source")["ConnectionString"] =
            $"{mirror.Source.ConnectionString};Options=-c standard_conforming_strings={conformingStrings}";

        await mirror.AssertLoads();
        Assert.Equal(13, mirror.Target.Count("t"));
    }

    [Theory]
    [InlineData("uuid", "md5(n::text)::uuid")]
    [InlineData("int8", "n * 1000")]
    [InlineData("text", "md5(n::text)")]
    public async Task A_table_without_statistics_is_not_read_whole_for_every_batch(string type, string key)
    {
        const int Entities = 100_000;
        const string Counters = "from pg_stat_user_tables where relname = 't'";
        string table = $"create table t (id {type}, no int, primary key (id, no)) with (autovacuum_enabled = off)";
        using var box = new Sandbox();
        Database source = box.Connect("source", "postgres");
        Database target = box.Connect("target", "postgres");
        source.Execute($"{table}; insert into t select {key}, 1 from generate_series(1, {Entities}) n");
        target.Execute(table);
        box.Domain(
            "copy",
            """{ "leading_column": "id", "tables": [{ "table": "t" }] }""",
            """{ "leading_column": "id", "tables": [{ "table_name": "t", "primary_key": ["id", "no"] }] }"""
        );

        await box.Backfill();

        await TestRun.Eventually(
            () => target.Value($"select n_tup_ins {Counters}") == $"{Entities}",
            "the server has counted every batch"
        );

        // While it is small, reading it whole is the cheapest way.
        Assert.InRange(long.Parse(target.Value($"select seq_tup_read {Counters}")), 0, 5 * Entities);
    }
}

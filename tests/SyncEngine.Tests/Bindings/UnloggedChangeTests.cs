namespace SyncEngine.Tests.Bindings;

/// <summary>Rows that come or go with no stamp, no log entry and no rewritten table.</summary>
public sealed class UnloggedChangeTests
{
    private const string Rows =
        "create table t (id integer primary key, u timestamptz default '2020-01-01'); insert into t select generate_series(1, 200)";

    [Fact]
    public async Task A_targets_partition_that_is_dropped_and_made_again_is_filled_again()
    {
        const string Low = "create table low partition of t for values from (0) to (4)";
        using var mirror = new CopiedTables(
            "postgres",
            Rows,
            $"create table t (id integer primary key, u timestamptz) partition by range (id); {Low}; create table rest partition of t default",
            "t"
        );
        Stamp(mirror);
        await mirror.Box.Run();
        mirror.Target.Execute("create table high partition of t for values from (500) to (600)");
        Assert.DoesNotContain("refreshing", (await mirror.Box.Run()).Error);

        mirror.Target.Execute($"drop table low; {Low}");

        await mirror.AssertLoads("id");
    }

    [Fact]
    public async Task Other_options_in_the_sources_connection_string_cause_a_refresh()
    {
        using var mirror = new CopiedTables(
            "postgres",
            $"{Rows}; create view v as select * from t where id <= current_setting('app.most')::integer",
            "create table v (id integer primary key, u timestamptz)",
            "v"
        );
        Stamp(mirror);
        JsonNode source = mirror.Box.Connection("source");
        string plain = (string)source["ConnectionString"];
        source["ConnectionString"] = $"{plain};Options=-c app.most=3";
        await mirror.Box.Run();

        source["ConnectionString"] = $"{plain};Options=-c app.most=5";
        await mirror.Box.Run();

        Assert.Equal("5", mirror.Target.Value("select count(*) from v"));
    }

    [Fact]
    public async Task A_backfill_that_fails_before_its_first_batch_is_resumed()
    {
        using var places = new OneTableIndex(Rows);
        places.Box.Edit("domains/t/source.json", json => json["tables"][0]["changed_column"] = "u");
        places.Box.Settings["RetryFor"] = "1s";
        await places.Box.Run();
        places.Source.Execute("delete from t where id > 180");
        bool isDown = true;
        new HttpProxy(places.Box, "target").Intercept = (request, _) =>
            Task.FromResult<(int, string)?>(
                isDown && request.Path.Value.EndsWith("/_search", StringComparison.Ordinal) ? (503, "{}") : null
            );
        await places.Box.Backfill(1);

        isDown = false;
        await places.Box.Run();

        Assert.Equal(180, places.Index.Count);
    }

    [Fact]
    public async Task What_a_reload_spares_in_a_replaced_index_leaves_the_domain_drifted()
    {
        using var places = new OneTableIndex(Rows);
        places.Box.Edit("domains/t/source.json", json => json["tables"][0]["changed_column"] = "u");
        places.Set("verify_ignore", """["u"]""");
        await places.Box.Run();
        places.Send("DELETE", places.Index.Concrete);
        places.Send("PUT", $"{places.Name}/_doc/900?refresh", """{ "id": 900 }""");
        await places.Box.Run();

        (await places.Box.Run()).Warns("verify --repair");
        Assert.Equal("drifted", (string)(await places.Box.Status())["state"]);

        await places.Box.Verify(0, "--repair");
        Assert.Equal("ok", (string)(await places.Box.Status())["state"]);
    }

    private static void Stamp(CopiedTables mirror) =>
        mirror.Box.Edit(CopiedTables.SourceJson, json => json["tables"][0]["changed_column"] = "u");
}

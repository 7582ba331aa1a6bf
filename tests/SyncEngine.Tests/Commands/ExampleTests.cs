using System.Text.RegularExpressions;

namespace SyncEngine.Tests.Commands;

/// <summary>Every domain that the repository ships.</summary>
public sealed class ExampleTests
{
    public static string Sample(string domain, string file) =>
        File.ReadAllText(Shell.InRepository($"domains/{domain}/sample/{file}"));

    [Fact]
    public async Task The_demo_shows_increment_rollback_and_retry_and_leaves_a_working_folder()
    {
        using var box = new Sandbox { SavesSettings = false };
        string shown = (await box.Cli("demo", "--keep", box.Folder)).Expect(0).Out;
        Assert.Equal(
            ["500 0", "1 0", "1 1", "1 0"],
            Regex
                .Matches(shown, @"(\d+) written, 0 deleted, (\d+) failed")
                .Select(run => $"{run.Groups[1]} {run.Groups[2]}")
        );
        Assert.Equal(
            "Japan|3|45.18",
            Database
                .Sqlite(Path.Combine(box.Folder, "reports.db"))
                .Value("select country_name, line_count, total from orders where order_id = 1")
        );
        Assert.StartsWith("shop: ok, 2 warnings\n", (await box.Cli("check")).Expect(0).Out);
        (await box.Cli("demo", "--keep", box.Folder)).Expect(2);
    }

    [Fact]
    public async Task The_articles_get_a_vector_for_each_passage()
    {
        using var box = new Sandbox();
        (Database source, SearchIndex index, var service) = (
            box.Connect("source", "postgres"),
            box.ConnectSearch(),
            new EmbeddingStandIn(box)
        );
        source.Execute(Sample("50_articles", "source.sql"));
        box.CopyDomain("domains/50_articles");
        box.Edit("domains/50_articles/target.json", json => json["index"] = index.Name);
        await box.Run();
        await box.Verify();
        Assert.Equal(3, service.Take().Count);
        Assert.Equal("Leeks\n\nPlant them deep.", (string)index.Document(1)["passages"][0]["text"]);
    }

    [Fact]
    public async Task The_catalog_follows_renamed_brands_and_deletes()
    {
        using var box = new Sandbox();
        (Database source, SearchIndex index) = (box.Connect("source", "postgres"), box.ConnectSearch());
        source.Execute(Sample("20_catalog", "source.sql"));
        box.CopyDomain("domains/20_catalog");
        box.Edit("domains/20_catalog/target.json", json => json["index"] = index.Name);
        await box.Run();
        Assert.Equal(1, (int)index.Send("GET", $"{index.Name}/_count?q=name:crepe")["count"]);

        source.Execute(
            "update brands set name = 'Fjell' where brand_id = 1; delete from variants where sku = 'KET-S'; delete from products where product_id = 3"
        );
        Assert.Equal((2, 1, 0), (await box.Run()).Counts);
        Assert.Equal(
            """{"id":2,"name":"Camping kettle","description":"Boils a litre over a small flame.","brand":"Fjell","variants":[{"sku":"KET-R","colour":"red","price":24.50}],"tags":["kitchen","outdoors"]}""",
            index.Document(2).ToJsonString()
        );
        await box.Verify();
    }

    [Theory]
    [InlineData("postgres", "target.sql")]
    [InlineData("oracle", "target.oracle.sql")]
    public async Task The_harvests_load_in_SPARs_shape(string type, string ddl)
    {
        using var box = new Sandbox();
        (Database target, Database source) = (box.Connect("target", type), box.Connect("source", "postgres"));
        source.Execute(Sample("30_harvests", "source.sql"));
        target.Execute(Sample("30_harvests", ddl));
        box.CopyDomain("domains/30_harvests");
        Assert.Equal((270, 0, 0), (await box.Run()).Counts);

        source.Execute(
            "insert into lot_sack values ('63002', 1); update lot set changed_at = now() where lot_number in ('63002', '63010')"
        );
        Assert.Equal((1, 0, 0), (await box.Run()).Counts);
        Assert.Equal(
            1,
            target.Count(
                "harvest_lot where lot_number = '63002' and total_kg = 8.5 and reserved_kg = 7.5 and certified_ind = 'Y' and germination_pct = 67.2"
            )
        );
        Assert.Equal(
            "00012797|1 00149081|2",
            target.Value("select client_number, owner_rank from lot_owner where lot_number = '63002' order by 1")
        );
        await box.Verify();
    }

    [Fact]
    public async Task The_harvests_take_as_many_statements_for_many_entities_as_for_few()
    {
        using var server = new PostgresNode("shared_preload_libraries=pg_stat_statements", "fsync=off");
        server.Start();
        using var box = new Sandbox();
        (Database source, Database target) = (
            box.Connect("source", Database.Postgres(server.ConnectionString)),
            box.Connect("target", Database.Postgres(server.ConnectionString))
        );
        source.Execute(Sample("30_harvests", "source.sql") + "create extension pg_stat_statements");
        target.Execute(Sample("30_harvests", "target.sql"));
        box.CopyDomain("domains/30_harvests");
        box.Edit("domains/30_harvests/source.json", json => json["overlap"] = "0s");
        await box.Run();

        async Task<(int Written, int Statements)> Sync(string lastLot)
        {
            source.Execute(
                $"update lot set remarks = '{lastLot}', changed_at = now() where lot_number <= '{lastLot}'; select pg_stat_statements_reset(), pg_sleep(0.01)"
            );
            return (
                (await box.Run()).Counts.Written,
                int.Parse(source.Value("select sum(calls) from pg_stat_statements where query not like '%set_config%'"))
            );
        }

        ((int Written, int Statements) few, (int Written, int Statements) many) = (
            await Sync("63002"),
            await Sync("63300")
        );
        TestContext.Current.SendDiagnosticMessage($"Statements: {few} and {many}");
        Assert.Equal((2, 270), (few.Written, many.Written));

        // On a slow machine a run also looks for a pause, and measures the distance.
        Assert.InRange(many.Statements - few.Statements, -20, 20);
    }

    [Fact]
    public async Task The_orders_workload_rolls_back_one_order_and_loads_it_once_the_target_accepts_it()
    {
        using var box = new Sandbox();
        (Database source, Database target, SearchIndex index) = (
            box.Connect("source", "postgres"),
            box.Connect("target", "postgres"),
            box.ConnectSearch()
        );
        source.Execute(
            File.ReadAllText(Shell.InRepository("tests/workloads/orders/source.sql"))
                .Replace(":orders", "3000")
                .Replace("vacuum analyze;", "")
        );
        target.Execute(File.ReadAllText(Shell.InRepository("tests/workloads/orders/target.sql")));
        box.CopyDomain("tests/workloads/orders/domains/1_orders_sql");
        box.CopyDomain("tests/workloads/orders/domains/2_orders_search");
        box.Edit("domains/2_orders_search/target.json", json => json["index"] = index.Name);
        await box.Run();
        const string Everything =
            "select md5(string_agg(o::text || l::text, '' order by order_id, line_no)) from orders o join order_lines l using (order_id)";
        Assert.Equal((source.Value(Everything), 3000), (target.Value(Everything), index.Count));

        source.Execute(
            "update orders set status = 'lost', updated_at = now() where order_id <= 10; update order_lines set quantity = 0 where order_id = 7 and line_no = 3"
        );
        Assert.Equal((9, 0, 1), (await box.Run(3)).Counts);
        Assert.Equal(
            "1 2 3 4 5 6 8 9 10",
            target.Value("select order_id from orders where status = 'lost' order by 1")
        );

        target.Execute("alter table order_lines drop constraint order_lines_quantity_check");
        await box.Run();
        Assert.Equal(source.Value(Everything), target.Value(Everything));
    }
}

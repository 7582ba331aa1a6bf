namespace SyncEngine.Tests.Deletes;

/// <summary>A row that a policy hides has not been deleted.</summary>
public sealed class RowSecurityTests
{
    private const string FirstThree =
        "alter table orders enable row level security; create policy few on orders using (order_id <= 3);"
        + "alter table lines enable row level security; create policy few on lines using (order_id <= 3)";

    public static TheoryData<string> Targets => ["postgres", "opensearch"];

    [Theory]
    [InlineData("postgres", "orders", false)]
    [InlineData("opensearch", "orders", false)]
    [InlineData("postgres", "lines", true)]
    [InlineData("opensearch", "lines", false)]
    public async Task A_policy_that_appears_later_stops_the_domain(string target, string table, bool throughQuery)
    {
        using Shop shop = ReadByAnOrdinaryRole(target, orders: 500);
        if (throughQuery)
        {
            shop.Box.Write("domains/orders/queries/lines.sql", "select * from lines");
            shop.Box.Edit(Shop.SourceJson, json =>
                json["tables"][1] = JsonNode.Parse("""{ "file_name": "lines.sql", "changed_column": "updated_at" }""")
            );
        }

        await shop.Box.Run();
        shop.Change($"alter table {table} enable row level security");

        foreach (string[] command in new[] { new[] { "verify", "--repair" }, ["verify"], ["backfill"], ["run"] })
        {
            Outcome outcome = await shop.Box.Cli(command);
            shop.AssertInSync();
            AssertStopped(outcome);
        }

        // The remedy that the message names.
        shop.Source.Execute($"alter role {RoleOf(shop)} bypassrls");
        await shop.Box.Run();
        await shop.Box.Verify();
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_policy_that_appears_in_mid_run_deletes_nothing(string target)
    {
        using Shop shop = ReadByAnOrdinaryRole(target, orders: 8);
        var midRun = new BetweenBatches(shop);
        await shop.Box.Run();
        shop.Change("update orders set updated_at = @now; update orders set status = 'paid' where order_id = 1");

        Outcome outcome = await midRun.RunAround(FirstThree);
        shop.AssertInSync();
        AssertStopped(outcome);
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_policy_that_was_there_from_the_start_only_warns(string target)
    {
        using Shop shop = ReadByAnOrdinaryRole(target);
        shop.Change(FirstThree);

        (await shop.Box.Run()).Warns("BYPASSRLS", "row_security");
        await shop.Box.Run();
        Assert.Equal([1, 2, 3], shop.InTarget().Keys);
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_domain_can_say_that_the_policies_view_is_what_it_syncs(string target)
    {
        using Shop shop = ReadByAnOrdinaryRole(target);
        await shop.Box.Run();
        shop.Change(FirstThree);
        shop.Box.Edit(Shop.SourceJson, json => json["row_security"] = "filter");

        await shop.Box.Verify(0, "--repair");
        Assert.Equal([1, 2, 3], shop.InTarget().Keys);
        Assert.DoesNotContain("BYPASSRLS", (await shop.Box.Run()).All);
    }

    private static Shop ReadByAnOrdinaryRole(string target, int orders = 5)
    {
        var shop = new Shop("postgres", target, orders);
        JsonNode source = shop.Box.Connection("source");
        (source["Username"], source["Password"]) = (shop.Box.Own(new Role(shop.Source)).Name, "p");
        return shop;
    }

    private static string RoleOf(Shop shop) => (string)shop.Box.Connection("source")["Username"];

    private static void AssertStopped(Outcome outcome)
    {
        Assert.Contains("BYPASSRLS", outcome.Expect(1).Error);
        Assert.Contains("row_security", outcome.Error);
    }

    /// <summary>It has the rights that the manual asks for, and owns none of the source's tables.</summary>
    private sealed class Role : IDisposable
    {
        private readonly Database _database;

        public Role(Database database) =>
            (_database = database).Execute(
                $"""
                create role {Name} login password 'p' in role pg_read_all_stats;
                grant select on all tables in schema public to {Name}; grant create on schema public to {Name}
                """
            );

        public string Name { get; } = $"r{Guid.NewGuid():N}";

        public void Dispose() => _database.Execute($"drop owned by {Name}; drop role {Name}");
    }
}

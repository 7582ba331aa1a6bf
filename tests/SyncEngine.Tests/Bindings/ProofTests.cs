using System.Text;

namespace SyncEngine.Tests.Bindings;

/// <summary><c>verify</c> claims no more than it has seen.</summary>
public sealed class ProofTests
{
    [Theory]
    [InlineData("new.updated_at := now(); return new", "updated_at")]
    [InlineData("return null", "status")]
    public async Task A_repair_that_a_trigger_undoes_names_the_column_and_the_trigger(string body, string column)
    {
        using var shop = new Shop();
        shop.Target.Execute("alter table t_orders add updated_at timestamptz");
        await shop.Box.Run();
        shop.Target.Execute(
            $"""
            update t_orders set status = 'edited' where order_id = 1;
            create function meddle() returns trigger language plpgsql as $$ begin {body}; end $$;
            create trigger before_each_edit before update on t_orders for each row execute function meddle()
            """
        );

        Outcome outcome = await shop.Box.Verify(3, "--repair");
        Assert.Contains(column, outcome.All);
        Assert.Contains("before_each_edit", outcome.All);
        Assert.Equal(0, (int)outcome.Json["repaired"]);
        Assert.Equal("drifted", (string)(await shop.Box.Status())["state"]);
    }

    [Fact]
    public async Task A_repair_that_is_rewritten_on_its_way_into_an_index_names_the_field()
    {
        // As an index's default pipeline would.
        using var shop = new Shop("postgres", "opensearch");
        var proxy = new HttpProxy(shop.Box, "target");
        proxy.OnBulk(
            async (request, lines) =>
                await proxy.Forward(
                    request,
                    Encoding.UTF8.GetBytes(string.Join('\n', lines).Replace("paid", "PAID") + '\n')
                )
        );
        await shop.Box.Run();
        shop.Change("update orders set status = 'paid' where order_id = 1");

        Outcome outcome = await shop.Box.Verify(3, "--repair");
        Assert.Equal("status", (string)outcome.Json["samples"][0]["fields"][0]["field"]);
        Assert.Equal(0, (int)outcome.Json["repaired"]);
    }

    [Fact]
    public async Task An_index_that_keeps_no_source_is_said_to_be_beyond_comparing()
    {
        using Shop shop = await LoadedWithSource("""{ "enabled": false }""");
        shop.Change("update orders set status = 'unseen'");

        (await shop.Box.Cli("verify", "--json")).Warns("_source");
    }

    [Theory]
    [InlineData("""{ "excludes": ["note"] }""", "note")]
    [InlineData("""{ "excludes": ["lines.quantity"] }""", "lines.quantity")]
    [InlineData("""{ "includes": ["order_id", "status", "lines.*"] }""", "_source")]
    public async Task A_field_that_the_index_does_not_keep_is_named_and_is_no_difference(string source, string named)
    {
        using Shop shop = await LoadedWithSource(source);
        (await shop.Box.Verify()).Warns(named);

        shop.Change("update orders set status = 'unseen' where order_id = 1");
        Assert.Equal((0, 1, 0), (await shop.Box.Verify(3)).Differences);
    }

    [Theory]
    [InlineData("postgres")]
    [InlineData("opensearch")]
    public async Task Status_says_what_the_last_comparison_found(string target)
    {
        using var shop = new Shop("postgres", target);
        JsonNode status = await shop.Box.Status();
        Assert.Equal(("new", null), ((string)status["state"], (string)status["provedAt"]));
        await shop.Box.Run();

        shop.Change("update orders set status = 'unseen' where order_id = 1");
        await shop.Box.Verify(3);
        Assert.Equal("drifted", (string)(await shop.Box.Status())["state"]);

        DateTimeOffset before = DateTimeOffset.UtcNow;
        await shop.Box.Verify(0, "--repair");
        status = await shop.Box.Status();
        Assert.Equal("ok", (string)status["state"]);
        Assert.InRange((DateTimeOffset)status["provedAt"], before.AddSeconds(-1), DateTimeOffset.UtcNow);
    }

    [Fact]
    public async Task Drift_that_was_only_a_change_on_its_way_goes_and_the_rest_is_warned_of()
    {
        using var shop = new Shop();
        await shop.Box.Run();
        shop.Change("update orders set status = 'paid', updated_at = @now where order_id = 1");
        shop.Change("update orders set status = 'unseen' where order_id = 2");
        await shop.Box.Verify(3);

        (await shop.Box.Run()).Warns("left 1 entity different");
        await shop.Box.Run(0, "--keys", "2");
        (await shop.Box.Run()).WarnsOfNothing();
        JsonNode status = await shop.Box.Status();
        Assert.Equal(("ok", null), ((string)status["state"], (string)status["provedAt"]));
    }

    [Fact]
    public async Task A_proof_ends_with_the_binding_that_it_was_made_for()
    {
        using var shop = new Shop();
        shop.Box.Edit(Shop.SourceJson, json => json["refresh"] = "manual");
        await shop.Box.Run();
        await shop.Box.Verify();
        Assert.NotNull((await shop.Box.Status())["provedAt"]);

        shop.Change("alter table orders alter status type text using 'converted'");
        await shop.Box.Run();
        Assert.Null((await shop.Box.Status())["provedAt"]);
    }

    [Fact]
    public async Task An_entity_that_is_never_the_same_twice_is_found_missing_and_a_repair_loads_it()
    {
        using var shop = new Shop();
        shop.Transform("""entity["orders"][0]["note"] = System.Guid.NewGuid().ToString();""");
        await shop.Box.Run();
        shop.Target.Execute("delete from t_lines where order_id = 1; delete from t_orders where order_id = 1");

        Outcome verify = (await shop.Box.Verify(3)).Warns("4 entities could not be compared", "note");
        Assert.Equal((1, 0, 0), verify.Differences);
        JsonNode status = await shop.Box.Status();
        Assert.Equal(("drifted", null), ((string)status["state"], (string)status["provedAt"]));
        await shop.Box.Verify(0, "--repair");
        Assert.Equal(5, shop.TargetCount);
    }

    [Fact]
    public async Task A_repair_does_not_stand_in_for_a_refresh_of_fields_that_it_ignores()
    {
        using var shop = new Shop("postgres", "opensearch");
        shop.Box.Edit(Shop.TargetJson, json => json["verify_ignore"] = new JsonArray("status"));
        await shop.Box.Run();
        shop.Change("alter table orders alter status type text using 'converted'");

        await shop.Box.Verify(0, "--repair");
        await shop.Box.Run();
        shop.AssertInSync();
    }

    private static async Task<Shop> LoadedWithSource(string source)
    {
        var shop = new Shop("postgres", "opensearch");
        shop.Source.Execute("update orders set note = 'long'");
        shop.Box.Edit(Shop.TargetJson, json => json["mappings"]["_source"] = JsonNode.Parse(source));
        await shop.Box.Run();
        return shop;
    }
}

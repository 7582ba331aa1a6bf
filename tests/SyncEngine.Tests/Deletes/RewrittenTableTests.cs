namespace SyncEngine.Tests.Deletes;

/// <summary>A table that was rewritten or replaced is empty to a snapshot from before.</summary>
public sealed class RewrittenTableTests
{
    private static readonly Dictionary<string, string> Rewrites = new()
    {
        ["new column"] = "alter table lines add column u uuid default gen_random_uuid()",
        ["same type"] = "alter table lines alter quantity type integer using quantity + 0",
        ["refill"] = "create temp table kept as table lines; truncate lines; insert into lines table kept",
        ["swap"] = """
            create table fresh (like lines including all); insert into fresh table lines;
            alter table lines rename to former; alter table fresh rename to lines
            """,
    };

    [Theory]
    [InlineData("postgres", "table", "new column")]
    [InlineData("opensearch", "table", "new column")]
    [InlineData("postgres", "table", "same type")]
    [InlineData("postgres", "table", "refill")]
    [InlineData("opensearch", "table", "swap")]
    [InlineData("postgres", "query", "new column")]
    [InlineData("opensearch", "query", "refill")]
    [InlineData("postgres", "query", "swap")]
    [InlineData("postgres", "function", "refill")]
    [InlineData("postgres", "view", "refill")]
    [InlineData("opensearch", "view", "new column")]
    public async Task A_table_that_is_rewritten_under_a_read_loses_no_rows(string target, string entry, string rewrite)
    {
        using var shop = new Shop("postgres", target, orders: 20);
        ReadLinesThrough(shop, entry);
        shop.Target?.Execute("alter table t_lines add remark text");
        var midRun = new BetweenBatches(shop);
        await shop.Box.Run();

        // A row that is deleted and then loaded again has lost what only the target knew.
        shop.Target?.Execute("update t_lines set remark = 'kept'");
        shop.Change("update orders set status = 'paid', updated_at = @now where order_id <= 5");
        (await midRun.RunInto(Rewrites[rewrite])).Expect(0);

        shop.AssertInSync();
        if (shop.Target is not null)
            Assert.Equal(40, shop.Target.Count("t_lines where remark = 'kept'"));
    }

    private static void ReadLinesThrough(Shop shop, string entry)
    {
        const string Query = "select line_id, order_id, quantity, updated_at from lines";
        if (entry == "query")
        {
            shop.Box.Write("domains/orders/queries/lines.sql", Query);
            Use("""{ "file_name": "lines.sql", "changed_column": "updated_at" }""");
        }
        else if (entry == "view")
        {
            shop.Source.Execute($"create view all_lines as {Query}");
            Use("""{ "table": "all_lines", "name": "lines", "changed_column": "updated_at" }""");
        }

        if (entry == "function")
        {
            // No catalog says what it reads.
            shop.Source.Execute(
                $"""
                create function read_lines() returns table (line_id int, order_id int, quantity int, updated_at timestamptz)
                    stable language plpgsql as $$ begin return query execute '{Query}'; end $$
                """
            );
            shop.Box.Write("domains/orders/queries/lines.sql", "select * from read_lines()");
            Use("""{ "file_name": "lines.sql", "changed_column": "updated_at" }""");
        }

        void Use(string text) => shop.Box.Edit(Shop.SourceJson, json => json["tables"][1] = JsonNode.Parse(text));
    }
}

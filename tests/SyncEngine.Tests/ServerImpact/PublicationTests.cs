namespace SyncEngine.Tests.ServerImpact;

public sealed class PublicationsOn18 : PublicationTests, IOnPostgres18
{
    [Fact]
    public async Task A_generated_column_that_breaks_a_published_tables_updates_has_it_taken_out()
    {
        using Shop shop = new Shop().UseLog();
        await shop.Box.Run();
        shop.Change("alter table lines add twice int generated always as (quantity * 2) virtual");

        Assert.Contains("generated column twice", (await shop.Box.Run(1)).Error);
        shop.Change("update lines set quantity = 7");
        shop.Source.Execute((await shop.Box.Check(2)).Advice("generated column twice"));
        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Theory]
    [InlineData("for tables in schema public")]
    [InlineData("for all tables")]
    public async Task A_full_identity_is_not_advised_where_another_publication_would_refuse_it(string scope)
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute(
            $"""
            alter table lines replica identity default, alter order_id drop not null, add twice int generated always as (quantity * 2) stored;
            create publication theirs {scope}
            """
        );
        Assert.Equal("", (await shop.Box.Check(2)).Advice("Make order_id NOT NULL"));
    }

    [Fact]
    public async Task The_slot_fails_over_with_its_server()
    {
        using Shop shop = new Shop().UseLog();
        await shop.Box.Run();
        Assert.Equal(1, shop.Source.Count("pg_replication_slots where database = current_database() and failover"));
    }
}

/// <summary>What the engine publishes, or advises, never makes the application's statements fail, nor needs more privileges than reading does.</summary>
public class PublicationTests
{
    [Theory]
    [InlineData("not null")]
    [InlineData("null")]
    public async Task The_advice_for_a_child_with_a_generated_column_keeps_its_updates_working(string parentMayBe)
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute(
            $"""
            alter table lines replica identity default, add twice int generated always as (quantity * 2) stored,
                alter order_id {(parentMayBe == "null" ? "drop" : "set")} not null
            """
        );
        shop.Source.Execute((await shop.Box.Check(2)).Advice("lines lacks order_id"));
        await shop.Box.Run();

        shop.Change("update lines set order_id = 2 where line_id = 11; delete from lines where line_id = 31");
        (await shop.Box.Run()).WarnsOfNothing();
        shop.AssertInSync();
    }

    [Fact]
    public async Task No_identity_is_advised_that_another_publications_column_list_lacks()
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute(
            "alter table lines replica identity default; create publication theirs for table lines (line_id, quantity)"
        );
        Assert.Equal("", (await shop.Box.Check(2)).Advice("column list lacks order_id"));

        shop.Source.Execute("alter publication theirs set table lines (line_id, order_id)");
        shop.Source.Execute((await shop.Box.Check(2)).Advice("lines lacks order_id"));
        await shop.Box.Run();
        shop.Change("delete from lines where line_id = 31");
    }

    [Fact]
    public async Task A_read_only_role_with_select_and_replication_works_with_the_publication_that_check_prints()
    {
        using Shop shop = new Shop().UseLog();
        string role = $"r{Guid.NewGuid():N}";
        shop.Source.Execute(
            $"create role {role} login replication; grant select on orders, lines to {role}; alter role {role} set default_transaction_read_only = on"
        );
        shop.Box.Connection("source")["Username"] = role;
        Outcome check = await shop.Box.Check(2);
        check.Says("read-only", "Sync:Control");
        Assert.DoesNotContain("GRANT", check.Out);

        shop.Source.Execute(check.Advice("cannot publish", "\"publication\": \"syncengine_orders_tables\""));
        shop.Box.Settings["Control"] = "target";
        shop.Box.Edit(Shop.SourceJson, json => json["publication"] = "syncengine_orders_tables");
        await shop.Box.Check();
        (await shop.Box.Run()).WarnsOfNothing();
        shop.Delete(2);
        Assert.Equal((0, 1, 0), (await shop.Box.Run()).WarnsOfNothing().Counts);

        // A table that was out of it for a while has a gap in its log.
        shop.Change(
            "alter publication syncengine_orders_tables drop table orders; update orders set status = 'unseen'"
        );
        shop.Source.Execute((await shop.Box.Check(2)).Advice("lacks orders"));
        await shop.Box.Run();
        shop.AssertInSync();

        (await shop.Box.Cli("slot", "drop", "orders")).Expect(0);
        Assert.Equal(1, shop.Source.Count("pg_publication"));
    }

    [Theory]
    [InlineData("for table orders where (order_id > 2), lines", "leaves out rows of orders")]
    [InlineData("for table orders, lines with (publish = 'insert, update')", "lacks inserts, updates, deletes")]
    public async Task A_publication_that_leaves_changes_out_is_refused(string definition, string words)
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute($"create publication theirs {definition}");
        shop.Box.Edit(Shop.SourceJson, json => json["publication"] = "theirs");
        (await shop.Box.Check(2)).Says(words);
    }

    [Fact]
    public async Task A_publication_of_all_tables_serves_and_other_tables_mark_nothing()
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute("create publication everything for all tables");
        shop.Box.Edit(Shop.SourceJson, json => json["publication"] = "everything");
        (await shop.Box.Run()).Warns("everything", "Sync:Control");

        shop.Change(
            "create table scratch as select 1 as n; drop table scratch; update orders set status = 'paid' where order_id = 1"
        );
        Outcome run = await shop.Box.Run();
        Assert.Equal(((1, 0, 0), ""), (run.Counts, run.Error));
    }

    [Theory]
    [InlineData(
        "alter table orders set schema away; update away.orders set status = 'unseen'",
        "alter table away.orders set schema public"
    )]
    [InlineData(
        "alter publication theirs rename to gone; update orders set status = 'unseen'",
        "alter publication gone rename to theirs"
    )]
    public async Task What_changed_while_a_given_publication_missed_it_is_caught_up(string leave, string comeBack)
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute("create schema away; create publication theirs for tables in schema public");
        shop.Box.Edit(Shop.SourceJson, json => json["publication"] = "theirs");
        await shop.Box.Run();
        shop.Change(leave);
        shop.Change(comeBack);
        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_publication_that_others_may_read_is_not_advised_to_grow()
    {
        using Shop shop = new Shop().UseLog();
        shop.Source.Execute("create publication theirs for table orders");
        shop.Source.Execute($"select pg_create_logical_replication_slot('s{Guid.NewGuid():N}', 'pgoutput')");
        shop.Box.Edit(Shop.SourceJson, json => json["publication"] = "theirs");
        Assert.StartsWith("CREATE PUBLICATION", (await shop.Box.Check(2)).Advice("lacks lines"));

        shop.Box.Edit(Shop.SourceJson, json => json["publication"] = "it's");
        (await shop.Box.Check(2)).Says("only ASCII letters");
    }

    [Fact]
    public async Task A_partition_that_was_changed_while_it_was_detached_is_caught_up()
    {
        using Shop shop = Partitioned("primary key (line_id)");
        await shop.Box.Run();
        shop.Change("alter table lines detach partition lines_low");
        shop.Change("update lines_low set quantity = 9");
        shop.Change("alter table lines attach partition lines_low for values from (0) to (100)");
        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Fact]
    public async Task A_partitions_advice_heeds_its_tables_key_and_column_list()
    {
        using Shop shop = Partitioned("primary key (line_id) deferrable");
        (await shop.Box.Check()).Says("not DEFERRABLE");

        shop.Source.Execute(
            """
            alter table lines drop constraint lines_pkey1, add primary key (line_id); alter table lines_low replica identity default;
            create publication theirs for table lines (line_id, order_id) with (publish_via_partition_root)
            """
        );
        shop.Source.Execute((await shop.Box.Check(2)).Advice("lines_low lacks order_id"));
        shop.Change("update lines set quantity = 2");
    }

    [Fact]
    public async Task A_new_empty_partition_that_lacks_the_identity_gets_a_warning()
    {
        using Shop shop = Partitioned("primary key (line_id)");
        await shop.Box.Run();
        shop.Change(
            "create table lines_high partition of lines for values from (100) to (200); update orders set status = 'paid'"
        );
        (await shop.Box.Run()).Warns("lines_high", "REPLICA IDENTITY");
        shop.AssertInSync();

        shop.Change("insert into lines values (101, 1, 1, @now)");
        await shop.Box.Run();
        shop.Change("delete from lines where line_id = 101");
        await shop.Box.Run();
        shop.AssertInSync();
    }

    [Theory]
    [InlineData("SQL_ASCII", "ff")]
    [InlineData("WIN1252", "81")]
    public async Task A_byte_with_no_UTF8_form_fails_only_its_entity(string encoding, string hex)
    {
        using var box = new Sandbox();
        Database source = box.Connect(
            "source",
            box.Own(Database.Postgres(options: $"encoding '{encoding}' locale 'C' template template0"))
        );
        Database target = box.Connect("target", "sqlite");
        source.Execute(
            """create table notes ("clé" text primary key, body text); insert into notes values ('a', 'old'), ('€é', 'old')"""
        );
        target.Execute("""create table notes ("clé" text primary key, body text)""");
        box.Domain(
            "notes",
            """{ "leading_column": "clé", "capture": "log", "tables": [{ "table": "notes" }] }""",
            """{ "tables": [{ "table_name": "notes", "primary_key": ["clé"] }] }"""
        );
        await box.Run();

        source.Execute(
            $"""update notes set body = case when "clé" = 'a' then convert_from('\x{hex}', '{encoding}') else 'new' end"""
        );
        Assert.Equal((1, 0, 1), (await box.Run(3)).Counts);
        Assert.Equal("a|old €é|new", target.Value("select * from notes order by 1"));
    }

    private static Shop Partitioned(string key)
    {
        Shop shop = new Shop().UseLog();
        shop.Source.Execute(
            $"""
            alter table lines rename to old_lines; create table lines (like old_lines, {key}) partition by range (line_id);
            create table lines_low partition of lines for values from (0) to (100); alter table lines_low replica identity full;
            insert into lines select * from old_lines
            """
        );
        return shop;
    }
}

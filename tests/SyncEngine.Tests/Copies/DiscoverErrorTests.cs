using Npgsql;

namespace SyncEngine.Tests.Copies;

/// <summary>A mistake in the files stops a domain with <c>discover</c> before it writes. Trouble with one table stops only that table.</summary>
public sealed class DiscoverErrorTests
{
    [Theory]
    [InlineData("""{ "schemas": ["public", "tenant_*"] }""", "[]", "\"tenant_*\" matches no table")]
    [InlineData("""{ "except": "bb" }""", "[]", "Did you mean \"b\"")]
    [InlineData("""{ "except": "*" }""", "[]", "No table of the source is left")]
    [InlineData("""{ "except": "b" }""", """[{ "table": "b" }]""", "no table that is discovered")]
    [InlineData("{}", """[{ "table": "a", "exclude": "nte" }]""", "Did you mean \"note\"")]
    [InlineData("{}", """[{ "table": "a", "exclude": "id" }]""", "part of the table's key")]
    [InlineData("{}", """[{ "table": "a", "mask": { "id": "null" } }]""", "cannot be masked")]
    [InlineData("{}", """[{ "table": "a", "mask": { "n": "email" } }]""", "a.n is integer")]
    [InlineData("{}", """[{ "table": "a", "where": "nope = 1" }]""", "nope")]
    [InlineData("{}", """[{ "table": "a", "query_type": "lookup" }]""", "only has settings for a table")]
    public async Task A_mistake_in_the_files_is_an_error_before_anything_is_written(
        string discover,
        string tables,
        string error
    )
    {
        using var copy = new DiscoveredCopy(discover: discover, tables: tables);

        Assert.Contains(error, (string)(await copy.Box.Run(2)).Json["error"]);

        Assert.Equal(
            (0, 2),
            (
                copy.Target.Count("pg_tables where schemaname = 'public'"),
                copy.Source.Count("pg_tables where schemaname = 'public'")
            )
        );
    }

    [Fact]
    public async Task Two_tables_cannot_share_a_name_in_the_target()
    {
        using var copy = new DiscoveredCopy(target: "sqlite", discover: """{ "schemas": "*" }""");
        copy.Source.Execute("create schema billing");
        copy.Create("billing.a");
        Assert.Contains("billing.a and public.a would share the name a", (await copy.Box.Run(2)).Error);

        copy.Box.Edit("domains/copy/target.json", json =>
            json["tables"] = JsonNode.Parse("""[{ "source": "billing.a", "table_name": "billing_a" }]""")
        );
        await copy.Box.Run();
        copy.Create("billing.b");
        await copy.Box.Run(1);

        copy.AssertEqual("a", "b");
        Assert.Equal(
            ("billing.a 1", "billing.b:stopped"),
            (copy.Target.Value("select note from billing_a where id = 1"), await copy.Listed())
        );
    }

    [Fact]
    public async Task A_table_is_never_copied_onto_itself()
    {
        using var copy = new DiscoveredCopy(tables: """[{ "table": "a", "mask": { "note": "null" } }]""");
        copy.Box.Connect("target", Database.At(copy.Source.ConnectionString));

        Assert.Contains("are one database", (await copy.Box.Run(2)).Error);

        copy.Box.Connection("target")["Schema"] = "replica";
        await copy.Box.Run();
        Assert.Equal(
            (40, 40),
            (copy.Source.Count("a where note is not null"), copy.Source.Count("replica.a where note is null"))
        );
    }

    [Theory]
    [InlineData("revoke select on b from @role", "grant select on b to @role", "GRANT SELECT")]
    [InlineData("alter table b enable row level security", "alter table b disable row level security", "row policy")]
    public async Task A_table_that_the_role_cannot_read_is_named_and_keeps_its_copy(
        string hide,
        string show,
        string reason
    )
    {
        using var copy = new DiscoveredCopy();
        string role = $"reader_{Guid.NewGuid():N}";
        copy.Source.Execute($"create role {role} login; grant select on a, b to {role}");
        copy.Box.Connection("source")["ConnectionString"] = new NpgsqlConnectionStringBuilder(
            copy.Source.ConnectionString
        )
        {
            Username = role,
        }.ToString();
        copy.Box.Settings["Control"] = "target";
        copy.Box.Edit("domains/copy/source.json", json => json["capture"] = "poll");
        await copy.Box.Run();

        Outcome run = await copy.Migrate(
            $"{hide.Replace("@role", role)}; delete from a where id = 1; delete from b where id = 1",
            exitCode: 1
        );

        Assert.Contains(reason, (string)run.Json["error"]);
        Assert.Equal((39, 40, "b:stopped"), (copy.Target.Count("a"), copy.Target.Count("b"), await copy.Listed()));
        Assert.Contains(reason, (await copy.Box.Cli("check")).All);
        await copy.Migrate(show.Replace("@role", role));
        copy.AssertEqual("a", "b");
    }

    [Theory]
    [InlineData("create view v as select n from b", "alter table b alter n type bigint", "SE3005", "drop view v")]
    [InlineData("select 1", "alter table b drop constraint b_pkey, add primary key (id, n)", "SE3015", "drop table b")]
    public async Task A_change_that_the_target_cannot_follow_stops_that_table(
        string inTarget,
        string migration,
        string code,
        string fix
    )
    {
        using var copy = new DiscoveredCopy();
        await copy.Box.Run();
        copy.Target.Execute(inTarget);

        Outcome run = await copy.Migrate(
            $"{migration}; alter table a add extra int default 1; delete from b where id = 1",
            exitCode: 1
        );

        Assert.Contains(code, (string)run.Json["error"]);
        copy.AssertEqual("a");
        copy.Target.Execute(fix);
        await copy.Box.Run();
        copy.AssertEqual("b");
    }

    [Theory]
    [InlineData("alter table b replica identity nothing", "full")]
    [InlineData("alter table b drop constraint b_pkey, add unique (id)", "full")]
    [InlineData("alter table b replica identity nothing", "stamp")]
    public async Task A_table_that_the_log_cannot_follow_is_taken_out_of_the_publication_and_read_alone(
        string migration,
        string method
    )
    {
        using var copy = new DiscoveredCopy(
            tables: method == "stamp" ? """[{ "table": "b", "changed_column": "at" }]""" : "[]"
        );
        copy.Source.Execute("alter table b add at timestamptz not null default '2020-01-01'");
        await copy.Box.Run();
        copy.Mark("a");

        await copy.Migrate($"delete from b where id = 1; {migration}");
        await copy.Migrate("update b set n = 0, at = now() where id = 2");

        copy.AssertEqual("b");
        string check = (await copy.Box.Cli("check")).Expect(0).Out;
        Assert.Contains("SE2109", check);
        Assert.Matches($"public.a +inserts: log.*\\s+public.b +inserts: {method}", check);

        await copy.Migrate("alter table b replica identity full; delete from b where id = 3");
        copy.AssertEqual("b");
        copy.AssertUnread("a");
        Assert.Equal(2, copy.Source.Count("pg_publication_tables"));
    }

    [Fact]
    public async Task Another_domain_neither_loses_its_rows_nor_its_deletes()
    {
        using var copy = new DiscoveredCopy(discover: """{ "except": "other" }""");
        copy.Source.Execute(
            "create table other (like a including all); insert into other values (100, 1, 'other'), (101, 1, 'other')"
        );
        copy.Box.Domain(
            "other",
            """{ "tables": [{ "table": "other" }] }""",
            """{ "manage_tables": true, "on_missing": "delete", "tables": [{ "table_name": "a", "source": "other", "primary_key": "id" }] }"""
        );
        await copy.Box.Run();

        await copy.Migrate("delete from other where id = 101");

        Assert.Equal((41, 0), (copy.Target.Count("a"), copy.Target.Count("a where id = 101")));
    }

    [Fact]
    public async Task A_broken_source_file_is_not_blamed_on_the_target_file()
    {
        using var copy = new DiscoveredCopy(discover: "{ oops");

        Assert.DoesNotContain("target.json", (await copy.Box.Cli("check")).Expect(2).All);
    }

    [Fact]
    public async Task A_broken_trigger_in_the_target_fails_only_its_tables_rows()
    {
        using var copy = new DiscoveredCopy();
        await copy.Box.Run();
        copy.Target.Execute(
            """
            create function broken() returns trigger language plpgsql as $$ begin perform from nowhere; end $$;
            create trigger broken before update or delete on a for each row execute function broken()
            """
        );

        await copy.Migrate(
            "update a set n = 0 where id = 1; delete from a where id = 2; update b set n = 0",
            exitCode: 3
        );

        copy.AssertEqual("b");
        Assert.Equal("a:errors", await copy.Listed());
        copy.Target.Execute("drop trigger broken on a");
        await copy.Box.Run();
        copy.AssertEqual("a");
    }
}

namespace SyncEngine.Tests.Constraints;

/// <summary>What a target does, or leaves undone, without an error.</summary>
public sealed class SideEffectTests
{
    private const string Tree =
        "create table u (id integer primary key, parent integer); insert into u select n, case when n in (2, 3) then n - 1 end from generate_series(1, 60) n";
    private const string Seats =
        "create table u (id integer primary key, place integer); insert into u values (1, 1), (2, 2)";
    private const string Swap = "update u set place = 3 - place";

    [Theory]
    [InlineData(
        "create table b (id integer primary key, parent integer references b on delete cascade); create view u as select * from b"
    )]
    [InlineData(
        "create table u (id integer primary key, parent integer) partition by range (id); create table u1 partition of u default; alter table u1 add foreign key (parent) references u1 on delete cascade"
    )]
    public async Task A_cascade_behind_a_view_or_on_a_partition_takes_no_row_that_stays(string target)
    {
        using CopiedTables mirror = Stamped(new("postgres", Tree, target, "u"), "update_then_insert");
        await mirror.AssertLoads("id, parent");

        mirror.Source.Execute("update u set parent = 4 where id = 2; delete from u where id = 1");
        await mirror.Box.Run(0, "--keys", "1,2");

        Assert.Equal("2|4 3|2", mirror.Target.Value("select id, parent from u where id < 4 order by id"));
    }

    [Fact]
    public async Task A_swap_does_not_cascade_through_a_key_that_refers_to_a_partition()
    {
        using var mirror = new CopiedTables(
            "postgres",
            Seats,
            """
            create table u (id integer primary key, place integer not null) partition by range (id); create table u1 partition of u default;
            create table notes (id integer references u1 on delete cascade)
            """,
            "u"
        );
        mirror.Target.Execute("create unique index on u1 (place)");
        await mirror.AssertLoads();
        mirror.Target.Execute("insert into notes values (1)");
        mirror.Source.Execute(Swap);

        Assert.Contains("cascade to notes", await mirror.AssertFails(2));
        Assert.Equal(1, mirror.Target.Count("notes"));
    }

    [Theory]
    [InlineData(
        "postgres",
        "on update cascade",
        "update u set code = 'y' where id = 3; insert into u values (4, 'z', null)"
    )]
    [InlineData(
        "sqlite",
        "on update cascade",
        "update u set code = 'y' where id = 3; insert into u values (4, 'z', null)"
    )]
    [InlineData(
        "postgres",
        "on update set null",
        "update u set code = 'y' where id = 3; insert into u values (4, 'z', null)"
    )]
    [InlineData("postgres", "on delete set null", "update u set id = 4 where id = 3")]
    public async Task A_row_that_a_foreign_key_has_changed_is_written_again(string target, string action, string change)
    {
        using CopiedTables mirror = Stamped(
            new(
                target,
                "create table u (id integer primary key, code text, parent text); insert into u values (1, 'a', 'z'), (3, 'z', null)",
                $"create table u (id integer primary key, code text not null unique, parent text references u (code) {action})",
                "u"
            )
        );
        await mirror.Box.Run();
        mirror.Source.Execute(change);

        await mirror.Box.Run(0, "--keys", "3,4");

        Assert.Equal("z", mirror.Target.Value("select parent from u where id = 1"));
    }

    [Theory]
    [InlineData("0s", 1)]
    [InlineData("10s", 0)]
    public async Task Such_a_row_is_written_again_although_the_reply_to_the_commit_was_lost(
        string retryFor,
        int exitCode
    )
    {
        using CopiedTables mirror = Stamped(
            new(
                "postgres",
                "create table u (id integer primary key, code text, parent text); insert into u values (1, 'a', 'z'), (3, 'z', null)",
                "create table u (id integer primary key, code text unique, parent text references u (code) on update cascade)",
                "u"
            )
        );
        mirror.Box.Edit(CopiedTables.SourceJson, json => json["refresh"] = "manual");
        await mirror.Box.Run();
        mirror.Source.Execute("update u set code = 'y' where id = 3; insert into u values (4, 'z', null)");
        (int commits, mirror.Box.Settings["RetryFor"]) = (0, retryFor);
        _ = new TcpProxy(mirror.Box, "target")
        {
            OnSend = piece => Task.FromResult(piece.Contains("COMMIT") && ++commits == 1 ? Wire.DropReply : Wire.Pass),
        };

        await mirror.Box.Run(exitCode, "--keys", "3,4");
        await mirror.Box.Run();

        Assert.Equal("z", mirror.Target.Value("select parent from u where id = 1"));
        Assert.Equal(0, mirror.Source.Count("data_sync_queue"));
    }

    [Fact]
    public async Task A_trigger_that_normalises_a_value_under_ON_UPDATE_CASCADE_does_not_keep_a_run_going()
    {
        using CopiedTables mirror = UnderTrigger("new.code := lower(new.code)");
        await mirror.Box.Run();
        mirror.Source.Execute("update u set name = 'changed'");

        Assert.Equal((1, 0, 0), (await mirror.Box.Run(0, "--keys", "1")).Counts);
        Assert.Equal("a|a|changed", mirror.Target.Value("select code, parent, name from u"));
    }

    [Fact]
    public async Task A_trigger_that_changes_such_a_value_on_every_write_fails_the_entity_and_the_run_ends()
    {
        using CopiedTables mirror = UnderTrigger(
            "if tg_op = 'INSERT' then new.code := 'a'; elsif pg_trigger_depth() = 1 then new.code := old.code || 'x'; new.parent := old.code; end if"
        );
        await mirror.Box.Run();
        mirror.Source.Execute("update u set name = 'changed'");

        await mirror.Box.Run(3, "--keys", "1");

        Assert.Contains("ON UPDATE", (string)Assert.Single(await mirror.Box.Errors())["reason"]);
    }

    [Fact]
    public async Task A_row_that_ON_UPDATE_has_changed_is_written_again_where_the_target_keeps_rows()
    {
        using var box = new Sandbox();
        (Database source, Database target) = (box.Connect("source", "postgres"), box.Connect("target", "postgres"));
        const string Tables =
            "create table lots (lot integer primary key, code text unique); create table bags (id integer primary key, lot integer, code text)";
        source.Execute($"{Tables}; insert into lots values (1, 'a'), (2, 'b'); insert into bags values (1, 2, 'a')");
        target.Execute($"{Tables}; alter table bags add foreign key (code) references lots (code) on update cascade");
        box.Domain(
            "lots",
            """{ "leading_column": "lot", "tables": [{ "table": "lots" }, { "table": "bags" }] }""",
            """{ "tables": [{ "table_name": "lots", "primary_key": "lot" }, { "table_name": "bags", "primary_key": "id" }] }"""
        );
        await box.Run();
        source.Execute("update lots set code = 'c' where lot = 1; insert into lots values (3, 'a')");

        await box.Run(0, "--keys", "1,3");

        Assert.Equal("a", target.Value("select code from bags"));
    }

    [Theory]
    [InlineData("replace", "upsert")]
    [InlineData("replace", "update_then_insert")]
    [InlineData("ignore", "update_then_insert")]
    public async Task SQLites_own_conflict_clauses_drop_no_row(string clause, string write)
    {
        using var mirror = new CopiedTables(
            "sqlite",
            Seats,
            $"create table u (id integer primary key, place integer not null unique on conflict {clause})",
            "u"
        );
        mirror.Set("write", $"\"{write}\"");
        await mirror.AssertLoads();
        mirror.Source.Execute(Swap);
        await mirror.AssertLoads();

        mirror.Source.Execute("insert into u values (3, 1)");

        await mirror.AssertFails(1);
        Assert.Equal("1|2 2|1", mirror.Target.Value("select * from u order by id"));
    }

    [Theory]
    [InlineData("upsert")]
    [InlineData("update_then_insert")]
    public async Task A_policy_that_passes_over_a_write_fails_its_entity(string write)
    {
        string role = $"r{Guid.NewGuid():N}";
        using CopiedTables mirror = Stamped(
            new(
                "postgres",
                Seats,
                $"""
                create table u (id integer primary key, place integer); create role {role} login; grant all on u to {role}; alter table u enable row level security;
                create policy reads on u for select using (true); create policy adds on u for insert with check (true)
                """,
                "u"
            ),
            write
        );
        mirror.Box.Connection("target")["Username"] = role;
        await mirror.Box.Run();

        mirror.Source.Execute("update u set place = 9 where id = 1; delete from u where id = 2");

        Assert.Equal((0, 0, 2), (await mirror.Box.Run(3, "--keys", "1,2")).Counts);
    }

    [Theory]
    [InlineData("upsert")]
    [InlineData("update_then_insert")]
    public async Task A_key_that_changes_only_its_case_keeps_its_row_in_a_table_that_ignores_case(string write)
    {
        using CopiedTables mirror = Stamped(
            new(
                "postgres",
                "create table u (id text primary key); insert into u values ('abc'), ('AAA')",
                "create extension citext; create table u (id citext primary key)",
                "u"
            ),
            write
        );
        (mirror.Box.Settings["BatchSize"], mirror.Box.Settings["Parallelism"]) = (2, 1);
        await mirror.Box.Run();

        mirror.Source.Execute("update u set id = 'ABC' where id = 'abc'");
        await mirror.Box.Run(0, "--keys", "AAA,ABC,abc");

        Assert.Equal("AAA ABC", mirror.Target.Value("select id from u order by id"));
    }

    [Theory]
    [InlineData("numeric", "1.0", "1.00")]
    [InlineData("float8", "0", "-0")]
    [InlineData("json", """{"a":1,"b":2}""", """{"b":2,"a":1}""")]
    public async Task Update_then_insert_writes_a_value_that_is_only_spelled_anew(
        string type,
        string before,
        string after
    )
    {
        using var mirror = new CopiedTables(
            "postgres",
            $"create table u (id integer primary key, v {type}); insert into u values (1, '{before}')",
            $"create table u (id integer primary key, v {type})",
            "u"
        );
        mirror.Set("write", "\"update_then_insert\"");
        await mirror.Box.Run();

        mirror.Source.Execute($"update u set v = '{after}'");

        await mirror.AssertLoads();
    }

    [Fact]
    public async Task Verify_finds_a_second_copy_of_a_row_in_a_table_with_no_unique_index()
    {
        using var mirror = new CopiedTables("postgres", Seats, "create table u (id integer, place integer)", "u");
        mirror.Set("write", "\"update_then_insert\"");
        await mirror.AssertLoads();
        await mirror.Box.Verify();

        mirror.Target.Execute("insert into u values (2, 2)");

        Assert.Equal((0, 1, 0), (await mirror.Box.Verify(3)).Differences);
        await mirror.Box.Verify(3, "--repair");
    }

    [Fact]
    public async Task An_edited_OnConnect_is_a_change_of_the_definition()
    {
        using CopiedTables mirror = Stamped(
            new("postgres", Seats, "create table u (id integer primary key, place integer)", "u")
        );
        mirror.Box.Edit(CopiedTables.SourceJson, json =>
            json["tables"][0]["where"] = "place = current_setting('app.place')::int"
        );
        mirror.Box.Connection("source")["OnConnect"] = "set app.place = 1";
        await mirror.Box.Run();

        mirror.Box.Connection("source")["OnConnect"] = "set app.place = 2";
        await mirror.Box.Run();

        Assert.Equal("2|2", mirror.Target.Value("select * from u"));
    }

    /// <summary>One row that refers to its own code, in a table whose trigger runs a statement before each write.</summary>
    private static CopiedTables UnderTrigger(string statement) =>
        Stamped(
            new(
                "postgres",
                "create table u (id integer primary key, code text, parent text, name text); insert into u values (1, 'A', 'a', 'first')",
                $"""
                create table u (id integer primary key, code text unique, parent text references u (code) on update cascade, name text);
                create function rewrite() returns trigger language plpgsql as $$ begin {statement}; return new; end $$;
                create trigger rewrite before insert or update on u for each row execute function rewrite()
                """,
                "u"
            )
        );

    /// <summary>With stamps that never change, so that a run writes only the keys that it is given.</summary>
    private static CopiedTables Stamped(CopiedTables mirror, string write = "upsert")
    {
        mirror.Source.Execute("alter table u add stamp timestamptz not null default '2020-01-01'");
        mirror.Box.Edit(CopiedTables.SourceJson, json =>
            (json["tables"][0]["changed_column"], json["refresh"]) = ("stamp", write == "upsert" ? "auto" : "manual")
        );
        mirror.Set("write", $"\"{write}\"");
        return mirror;
    }
}

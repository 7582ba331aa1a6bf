using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Control;

namespace SyncEngine.Tests.Constraints;

/// <summary>A role that may create nothing, and needs its sessions set up.</summary>
public sealed class LeastRightsTests
{
    private readonly string _role = $"r{Guid.NewGuid():N}";

    [Theory]
    [InlineData("select 1")]
    [InlineData(
        "create schema erp; create table erp.data_sync_control (data_sync_id bigint, status text, start_dt timestamp, end_dt timestamp); create table erp.data_sync_error (data_sync_id bigint, entity_name text, entity_id varchar(9))"
    )]
    public async Task Control_tables_that_a_DBA_has_made_need_no_right_to_create(string before)
    {
        using var shop = new Shop("sqlite", "sqlite");
        Database control = shop.Box.Connect("control", "postgres");
        control.Execute($"create role {_role} login; {before}");
        (
            shop.Box.Connection("control")["Username"],
            shop.Box.Connection("control")["Schema"],
            shop.Box.Settings["Control"]
        ) = (_role, "erp", "control");
        await shop.Box.Run(1);

        control.Execute((await shop.Box.Cli("control", "ddl")).Expect(0).Out);

        await shop.Box.Check();
        await shop.Box.Run();
        shop.AssertInSync();
        Assert.Equal(1, control.Count("erp.data_sync_control where status = 'Completed'"));
    }

    [Fact]
    public async Task OnConnect_gives_each_session_its_role_and_cannot_change_how_values_are_spelled()
    {
        using var one = new OneColumn("interval", "1 day 02:00", "postgres", "text");
        one.Source.Execute(
            $"create role {_role}; create role {_role}_login login noinherit in role {_role}; grant select on t to {_role}; grant create on schema public to {_role}"
        );
        one.Box.Connection("source")["Username"] = $"{_role}_login";
        await one.Box.Run(1);

        one.Box.Connection("source")["OnConnect"] = new JsonArray(
            $"set role {_role}",
            "select set_config('intervalstyle', 'iso_8601', false)"
        );
        await one.Box.Run();

        Assert.Equal("1 day 02:00:00", one.Stored);
        Assert.Equal("ok", (string)(await one.Box.Status())["state"]);
    }

    [Theory]
    [InlineData("postgres", "select 1 / 0, 'hunter2'")]
    [InlineData("sqlite", "select nothing_like_it('hunter2')")]
    public async Task A_refused_OnConnect_fails_the_run_and_no_entity(string target, string statement)
    {
        using var shop = new Shop(target: target);
        shop.Box.Connection("target")["OnConnect"] = statement;

        Outcome run = await shop.Box.Run(1);

        Assert.Contains("Statement 1 of OnConnect", run.Error);
        Assert.DoesNotContain("hunter2", run.All);
        Assert.Empty(await shop.Box.Errors());
    }

    [Fact]
    public async Task A_NUL_in_OnConnect_is_refused_before_it_is_sent()
    {
        using var shop = new Shop(target: "sqlite");
        shop.Box.Connection("target")["OnConnect"] = "pragma cache_size = 100;\0";

        Assert.Contains("NUL character", (await shop.Box.Run(2)).Error);
    }

    [Fact]
    public async Task OnConnect_is_refused_where_a_pooler_would_pass_it_on()
    {
        using var shop = new Shop();
        Database pooled = await new Pooler(shop.Box, "transaction").Front(shop.Box, "target");
        shop.Box.Connection("target")["OnConnect"] = "set work_mem = '77MB'";

        Assert.Contains("would hand what OnConnect sets", (await shop.Box.Run(1)).Error);
        Assert.NotEqual("77MB", pooled.Value("show work_mem"));
    }

    /// <summary>Only Oracle uses them, by the statements that run here.</summary>
    [Fact]
    public async Task Row_locks_exclude_and_share_and_end_with_their_session()
    {
        using var shop = new Shop("postgres", "sqlite");
        await shop.Box.Run();
        await using var workspace = new Cli.CommandHost(shop.Box.Config, new(TextWriter.Null, TextWriter.Null));
        SqlDatabase database = workspace.Engine.Connectors.Require<SqlDatabase>(new("source", new("test")), "");
        var locks = new RowLocks(database, null);
        await using SqlSession one = await database.OpenAsync(SessionPurpose.Lock, default),
            two = await database.OpenAsync(SessionPurpose.Lock, default),
            three = await database.OpenAsync(SessionPurpose.Lock, default);
        Task<Func<Task>> Try(SqlSession session, bool shared, string name = "domain") =>
            locks.TryLockAsync(session, name, shared, default);
        Assert.False(await locks.AreInUseAsync(one, default));

        Func<Task> freeSole = await Try(one, shared: false);
        Assert.Null(await Try(two, shared: false));
        Assert.Null(await Try(two, shared: true));
        Assert.NotNull(await Try(two, shared: false, "other"));

        await freeSole();
        Func<Task> freeShare = await Try(one, shared: true);
        Assert.NotNull(await Try(two, shared: true));
        await freeShare();
        Assert.Null(await Try(three, shared: false));

        await two.DisposeAsync();
        Assert.NotNull(await Try(three, shared: false));
        Assert.True(await locks.AreInUseAsync(one, default));
    }
}

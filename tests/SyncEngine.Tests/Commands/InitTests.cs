namespace SyncEngine.Tests.Commands;

public sealed class InitTests
{
    // Every table has an "id" of its own, as most frameworks make them.
    private const string Schema = """
        create table customers (id integer primary key, name text not null, updated_at timestamp not null default '2020-01-01');
        create table orders (id integer primary key, buyer_id integer references customers, replaces integer references orders, created_at timestamp, modified timestamp not null default '2020-01-01');
        create table invoices (order_id integer primary key references orders, "Total Due" numeric(9,2));
        create table lines (id integer primary key, order_id integer not null references orders, updated_at timestamp not null default '2020-01-01');
        create table taxes (id integer primary key, line_id integer not null references lines, rate real);
        insert into customers (id, name) values (5, 'Åsa');
        insert into orders (id, buyer_id) values (1, 5), (2, null);
        insert into invoices values (1, 9.5);
        insert into lines (id, order_id) values (2, 1), (1, 1), (3, 2);
        insert into taxes values (1, 2, 0.25), (2, 3, 0.5)
        """;

    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task It_follows_foreign_keys_to_a_working_index_and_never_overwrites(string type)
    {
        using var box = new Sandbox();
        (Database source, SearchIndex index) = (box.Connect("source", type), box.ConnectSearch());
        source.Execute(Schema);
        string said = (await box.Cli("init", "--table", "ORDERS", "--to", "search", "--name", index.Name))
            .Expect(0)
            .Out;
        Assert.All(["To decide:", "How changes are seen:", "The first entity:", "Åsa", "Next: syncengine run"], part =>
            Assert.Contains(part, said)
        );

        await box.Run();
        JsonNode order = index.Document(1);
        Assert.Equal(
            "Åsa 9.5 [] 0.25",
            $"{order["buyer"]["name"]} {(double)order["invoice"]["Total Due"]} {order["lines"][0]["taxes"].ToJsonString()} {order["lines"][1]["taxes"][0]["rate"]}"
        );
        source.Execute($"update customers set name = 'Zoë', updated_at = {source.Now}");
        Assert.Equal((1, 0, 0), (await box.Run()).Counts);
        await box.Verify();

        string folder = Path.Combine(box.Folder, "domains", $"10_{index.Name}");
        foreach (string file in Directory.GetFiles(folder, "*.json"))
        {
            Configuration.SchemaTests.AssertValid(Path.GetFileNameWithoutExtension(file), File.ReadAllText(file));
            Assert.True(File.Exists(Path.Combine(folder, (string)JsonNode.Parse(File.ReadAllText(file))["$schema"])));
        }

        Assert.Contains(
            "never overwritten",
            (await box.Cli("init", "--table", "orders", "--name", index.Name)).Expect(2).Error
        );
        Assert.Contains("Did you mean \"orders\"?", (await box.Cli("init", "--table", "order")).Expect(2).Error);
        Assert.Single(Directory.GetDirectories(Path.Combine(box.Folder, "domains")));
    }

    [Theory]
    [InlineData("postgres", "sqlite")]
    [InlineData("sqlite", "postgres")]
    [InlineData("postgres", "oracle")]
    public async Task For_a_database_it_prints_the_tables_to_create(string from, string to)
    {
        using var box = new Sandbox();
        (Database target, Database source) = (box.Connect("target", to), box.Connect("source", from));
        source.Execute(Schema);
        JsonNode report = (await box.Cli("init", "--table", "orders", "--to", "target", "--json")).Expect(0).Json;
        await box.Run(2);

        target.Execute(string.Join('\n', report["ddl"].AsArray()));
        await box.Run();
        await box.Verify();
        Assert.Equal("1|2 2|3", target.Value("select id, line_id from taxes order by 1"));
    }

    [Fact]
    public async Task With_no_settings_it_writes_them_and_keeps_the_password_out()
    {
        using var box = new Sandbox { SavesSettings = false };
        (Database source, SearchIndex index) = (box.Own(Database.Postgres()), box.Own(new SearchIndex()));
        string role = $"r{Guid.NewGuid():N}";
        source.Execute($"{Schema}; create role {role} login superuser password 'hunter/2'");
        var server = new Npgsql.NpgsqlConnectionStringBuilder(source.ConnectionString);
        string[] arguments = ["init", "--table", "orders", "--name", index.Name, "--target", index.Url, "--source"];

        (await box.Cli([.. arguments, $"postgres://{role}:hunter%2F2@{server.Host}:{server.Port}/absent"])).Expect(1);
        Assert.Empty(Directory.GetFileSystemEntries(box.Folder));

        Outcome init = (
            await box.Cli([.. arguments, $"postgres://{role}:hunter%2F2@{server.Host}:{server.Port}/{server.Database}"])
        ).Expect(0);
        Assert.Contains("Sync__Connections__source__Password", init.Out);
        Assert.DoesNotContain(
            "hunter",
            init.All
                + string.Concat(
                    Directory.GetFiles(box.Folder, "*.json", SearchOption.AllDirectories).Select(File.ReadAllText)
                )
        );
        Configuration.SchemaTests.AssertValid("appsettings", File.ReadAllText(box.Config));
        string key = File.ReadAllText(Path.Combine(box.Folder, "secrets", "Sync__Api__Key")).Trim();
        Assert.DoesNotContain(key, init.All + File.ReadAllText(box.Config));
        (await box.Start(["run"], new() { ["Sync__Connections__source__Password"] = "hunter/2" }).Ended()).Expect(0);
        Assert.Equal(2, index.Count);
    }

    [Fact]
    public async Task A_SQLite_file_that_does_not_exist_yet_is_made_by_the_first_run()
    {
        using var box = new Sandbox { SavesSettings = false };
        (string from, string to) = (Path.Combine(box.Folder, "shop.db"), Path.Combine(box.Folder, "copy.db"));
        Database.Sqlite(from).Execute(Schema);
        await box.Init("--all", "--source", from, "--target", to);
        Assert.False(File.Exists(to));
        await box.Run();
        Assert.Equal(2, Database.Sqlite(to).Count("taxes"));
    }
}

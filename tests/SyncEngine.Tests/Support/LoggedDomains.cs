namespace SyncEngine.Tests.Support;

/// <summary>Domains that each copy the table of their name by log capture, with no audit that could hide a lost change.</summary>
public sealed class LoggedDomains : IDisposable
{
    private const string Slots = "pg_replication_slots where database = current_database()";

    public LoggedDomains(string[] names, bool shared = true, string? server = null)
    {
        Names = names;
        Source = Box.Connect("source", Box.Own(Database.Postgres(server)));
        Target = Box.Connect("target", "postgres");
        Share(shared);
        foreach (string name in names)
        {
            string table = $"create table {name} (id int primary key, n int not null);";
            Source.Execute($"{table} insert into {name} select i, 0 from generate_series(1, 20) i");
            Target.Execute(table);
            Write(name);
        }
    }

    public Sandbox Box { get; } = new();

    public string[] Names { get; }

    public Database Source { get; }

    public Database Target { get; }

    public int SlotCount => Source.Count(Slots);

    public string Published => Source.Value("select tablename from pg_publication_tables order by 1");

    public void Share(bool shared) => Box.Connection("source")["SharedSlot"] = shared;

    public void Write(string name, string? table = null, string more = "\"audit\": \"off\",") =>
        Box.Domain(
            name,
            $$"""{ "capture": "log", {{more}} "tables": [{ "table": "{{table ?? name}}" }] }""",
            $$"""{ "on_missing": "delete", "tables": [{ "table_name": "{{name}}", "source": "{{table ?? name}}", "primary_key": "id" }] }"""
        );

    /// <summary>Updates, deletes and inserts one row in each table, in one transaction.</summary>
    /// <returns>A position in the log that lies within the transaction.</returns>
    public string Change(params string[] names) =>
        Source.Value(
            string.Concat(
                from name in names is [] ? Names : names
                select $"""
                update {name} set n = n + 1 where id = (select max(id) from {name}); delete from {name} where id = (select min(id) from {name} where id > 10);
                insert into {name} select max(id) + 1, 0 from {name};
                """
            ) + "select pg_current_wal_insert_lsn()"
        );

    public bool IsConfirmed(string position) => Source.Count($"{Slots} and confirmed_flush_lsn >= '{position}'") == 1;

    public bool AreInSync(params string[] names) => Content(Source, names) == Content(Target, names);

    public void AssertInSync(params string[] names) => Assert.Equal(Content(Source, names), Content(Target, names));

    /// <summary>Runs domains, which have to succeed with no warning and no refresh.</summary>
    public async Task<Outcome> RunQuietly(params string[] names)
    {
        Outcome run = await Box.Run(0, names);
        Assert.Equal("", run.Error);
        AssertInSync(names);
        return run;
    }

    public Task<Served> Serve(params string[] names) => Served.Start(Box, environment: WithOnly(names));

    /// <summary>The environment for a process that has only some of the domains.</summary>
    public Dictionary<string, string> WithOnly(string[] names)
    {
        string folder = $"worker-{Guid.NewGuid():N}";
        foreach (string file in names.SelectMany(name => new[] { $"{name}/source.json", $"{name}/target.json" }))
            Box.Write($"{folder}/{file}", File.ReadAllText(Path.Combine(Box.Folder, "domains", file)));
        return new() { ["Sync__Domains"] = folder };
    }

    public void Dispose() => Box.Dispose();

    private string Content(Database database, string[] names) =>
        database.Value(
            $"{string.Join(" union all ", (names is [] ? Names : names).Select(name => $"select '{name}', id, n from {name}"))} order by 1, 2"
        );
}

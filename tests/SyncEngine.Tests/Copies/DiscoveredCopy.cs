namespace SyncEngine.Tests.Copies;

/// <summary>A domain with <c>discover</c>, whose source has the tables a and b of 40 rows each. It has not run yet.</summary>
public sealed class DiscoveredCopy : IDisposable
{
    public DiscoveredCopy(
        string source = "postgres",
        string target = "postgres",
        string discover = "{}",
        string tables = "[]"
    )
    {
        (Source, Target) = (Box.Connect("source", source), Box.Connect("target", target));
        Box.Settings["MaskKey"] = "a made-up key of thirty-two characters";
        Create("a", "b");
        Box.Domain(
            "copy",
            $$"""{ "capture": "{{(source == "postgres" ? "log" : "poll")}}", "discover": {{discover}}, "tables": {{tables}} }""",
            """{ "manage_tables": true, "on_missing": "delete" }"""
        );
    }

    public Sandbox Box { get; } = new();

    public Database Source { get; }

    public Database Target { get; }

    public void Create(params string[] tables)
    {
        foreach (string table in tables)
            Source.Execute(
                $"create table {table} (id int primary key, n int, note text); "
                    + $"insert into {table} values {string.Join(", ", Enumerable.Range(1, 40).Select(i => $"({i}, {i}, '{table} {i}')"))}"
            );
    }

    /// <summary>Runs a migration in the source, and then the domain.</summary>
    public Task<Outcome> Migrate(string sql, int exitCode = 0)
    {
        Source.Execute(sql);
        return Box.Run(exitCode);
    }

    public void SetTables(string json) =>
        Box.Edit("domains/copy/source.json", source => source["tables"] = JsonNode.Parse(json));

    /// <inheritdoc cref="Copy.Mark"/>
    public void Mark(params string[] tables) =>
        Array.ForEach(tables, table => Target.Execute($"update {table} set n = -1 where id = 20"));

    public void AssertUnread(params string[] tables) =>
        Assert.All(tables, table => Assert.Equal(1, Target.Count($"{table} where n = -1")));

    public void AssertEqual(params string[] tables) =>
        Assert.All(tables, table =>
            Assert.Equal(Source.Rows($"select * from {table}").Order(), Target.Rows($"select * from {table}").Order())
        );

    public string ColumnsOf(string table) =>
        Target.Value(
            Target.Type == "sqlite"
                ? $"select name from pragma_table_info('{table}')"
                : $"select attname from pg_attribute where attrelid = to_regclass('{table}') and attnum > 0 and not attisdropped order by attnum"
        );

    /// <summary>The tables that <c>status</c> lists, each as <c>name:state</c>.</summary>
    public async Task<string> Listed() =>
        string.Join(
            ' ',
            (await Box.Status())["tables"].AsArray().Select(table => $"{table["table"]}:{table["state"]}")
        );

    public void Dispose() => Box.Dispose();
}

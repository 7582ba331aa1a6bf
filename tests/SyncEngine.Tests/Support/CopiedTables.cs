namespace SyncEngine.Tests.Support;

/// <summary>Tables of PostgreSQL that are copied row by row into tables of the same names, which have constraints.</summary>
public sealed class CopiedTables : IDisposable
{
    public const string SourceJson = "domains/copy/source.json",
        TargetJson = "domains/copy/target.json";

    private readonly string[] _tables;

    /// <param name="tables">In loading order. Each has the key <c>id</c>.</param>
    public CopiedTables(string target, string sourceSql, string targetSql, params string[] tables)
    {
        _tables = tables;
        Source = Box.Connect("source", "postgres");
        Target = Box.Connect("target", target);
        Source.Execute(sourceSql);
        Target.Execute(targetSql);
        IEnumerable<string> read = tables.Select(table => $$"""{ "table": "{{table}}" }""");
        IEnumerable<string> written = tables.Select(table =>
            $$"""{ "table_name": "{{table}}", "primary_key": ["id"] }"""
        );
        Box.Domain(
            "copy",
            $$"""{ "tables": [{{string.Join(',', read)}}] }""",
            $$"""{ "on_missing": "delete", "tables": [{{string.Join(',', written)}}] }"""
        );
    }

    public Sandbox Box { get; } = new();

    public Database Source { get; }

    public Database Target { get; }

    public void Set(string setting, string json, int table = 0) =>
        Box.Edit(TargetJson, target => target["tables"][table][setting] = JsonNode.Parse(json));

    public async Task AssertLoads(string columns = "*")
    {
        await Box.Run();
        Assert.Empty(await Box.Errors());
        Assert.All(_tables, table =>
            Assert.Equal(
                Source.Rows($"select {columns} from {table} order by id"),
                Target.Rows($"select {columns} from {table} order by id")
            )
        );
    }

    /// <returns>The reasons, one after the other.</returns>
    public async Task<string> AssertFails(int entities)
    {
        await Box.Run(3);
        JsonArray errors = await Box.Errors();
        Assert.Equal(entities, errors.Count);
        return string.Join('\n', errors.Select(error => (string)error["reason"]));
    }

    public void Dispose() => Box.Dispose();
}

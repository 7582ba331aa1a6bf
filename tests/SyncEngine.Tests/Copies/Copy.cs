namespace SyncEngine.Tests.Copies;

/// <summary>A copy of some tables of 40 rows into managed tables. It has been loaded and verified once.</summary>
public sealed class Copy : IDisposable
{
    private readonly string _capture;

    private Copy(string capture, string target) =>
        (_capture, Source, Target) = (capture, Box.Connect("source", "postgres"), Box.Connect("target", target));

    public Sandbox Box { get; } = new();

    public Database Source { get; }

    public Database Target { get; }

    public static async Task<Copy> Of(string[] tables, string capture = "log", string target = "postgres")
    {
        var copy = new Copy(capture, target);
        Array.ForEach(tables, copy.Create);
        copy.List(tables);
        await copy.Box.Run();
        await copy.Box.Verify();
        return copy;
    }

    public void Create(string table) =>
        Source.Execute(
            $"""
            create table {table} (id int primary key, n int, updated_at timestamptz not null default now());
            insert into {table} select i, i, '2020-01-01' from generate_series(1, 40) i
            """
        );

    /// <summary>Writes the domain's files for these tables, in this order.</summary>
    public void List(params string[] tables) =>
        Box.Domain(
            "copy",
            $$"""{ "capture": "{{_capture}}", "overlap": "0s", "tables": [{{string.Join(',', tables.Select(table => $$"""{ "table": "{{table}}", "changed_column": "updated_at" }"""))}}] }""",
            $$"""{ "manage_tables": true, "on_missing": "delete", "tables": [{{string.Join(',', tables.Select(table => $$"""{ "table_name": "{{table}}", "primary_key": "id" }"""))}}] }"""
        );

    /// <summary>Changes a row in the target that is no canary. Only a comparison or a load of its table corrects it.</summary>
    public void Mark(params string[] tables) =>
        Array.ForEach(tables, table => Target.Execute($"update {table} set n = -1 where id = 20"));

    public void AssertUnread(params string[] tables) =>
        Assert.All(tables, table => Assert.Equal(1, Target.Count($"{table} where n = -1")));

    public void AssertEqual(params string[] tables) =>
        Assert.All(tables, table =>
            Assert.Equal(
                Source.Rows($"select id, n from {table} order by id"),
                Target.Rows($"select id, n from {table} order by id")
            )
        );

    public void Dispose() => Box.Dispose();
}

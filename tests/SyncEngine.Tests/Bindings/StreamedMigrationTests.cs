namespace SyncEngine.Tests.Bindings;

/// <summary>Under <c>serve</c>, a commit that follows a migration is loaded in the new shape.</summary>
public sealed class StreamedMigrationTests : IDisposable
{
    /// <summary>Well within one run of a stream, so that the next run cannot be what repairs it.</summary>
    private const int Seconds = 20;

    private readonly Sandbox _box = new();
    private Database _source;
    private Database? _table;
    private SearchIndex? _index;

    public static TheoryData<string> Targets => ["postgres", "opensearch"];

    [Theory, MemberData(nameof(Targets))]
    public async Task A_column_that_is_added_and_filled_arrives(string target)
    {
        await Stream(target);
        _source.Execute("alter table parts add colour text");
        _source.Execute("update parts set name = 'painted', colour = 'red' where code = 'A'");

        await Arrives("A painted red", "B nut ∅");
    }

    [Theory, MemberData(nameof(Targets))]
    public async Task A_key_that_only_fits_the_widened_column_arrives(string target)
    {
        await Stream(target);
        _source.Execute("alter table parts alter code type varchar(20)");
        _source.Execute("insert into parts values ('LONGER-THAN-SIX', 'washer'), ('Z', 'pin')");

        await Arrives("A bolt ∅", "B nut ∅", "LONGER-THAN-SIX washer ∅", "Z pin ∅");
    }

    public void Dispose() => _box.Dispose();

    /// <summary>The table keeps its own rows, so no refresh makes up for a commit that was loaded wrongly.</summary>
    private async Task Stream(string target)
    {
        _source = _box.Connect("source", "postgres");
        _source.Execute(
            "create table parts (code varchar(6) primary key, name text); insert into parts values ('A', 'bolt')"
        );
        if (target == "opensearch")
            _index = _box.ConnectSearch("target");
        else
            _table = _box.Connect("target", target);
        _table?.Execute("create table parts (code text primary key, name text, colour text)");
        _box.Domain(
            "parts",
            """{ "leading_column": "code", "capture": "log", "tables": [{ "table": "parts" }] }""",
            _index is null
                ? """{ "tables": [{ "table_name": "parts", "primary_key": ["code"] }] }"""
                : $$"""{ "index": "{{_index.Name}}", "document": { "source": "parts" } }"""
        );
        await _box.Run();

        await Served.Start(_box);
        _source.Execute("insert into parts values ('B', 'nut')");
        await TestRun.Eventually(() => InTarget().Count == 2, "the stream runs");
    }

    private async Task Arrives(params string[] parts)
    {
        long end = Environment.TickCount64 + (Seconds * 1000);
        while (!InTarget().SequenceEqual(parts) && Environment.TickCount64 < end)
            await Task.Delay(100);
        Assert.Equal(parts, InTarget());
    }

    private List<string> InTarget() =>
        _table?.Rows("select concat_ws(' ', code, name, coalesce(colour, '∅')) from parts order by code")
        ??
        [
            .. _index
                .Documents()
                .Select(part => $"{part.Key} {part.Value["name"]} {part.Value["colour"] ?? "∅"}")
                .Order(),
        ];
}

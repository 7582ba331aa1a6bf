using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

/// <summary>What the new index of a rebuild takes from the live index.</summary>
public sealed class InheritedIndexConfigTests
{
    /// <param name="templated">Null stands for a live index that the engine did not create.</param>
    [Theory]
    [InlineData("codec uuid creation_date version.created blocks.write resize.source.name", "", null, "codec")]
    [InlineData("codec max_result_window", "codec", null, "max_result_window")]
    [InlineData("codec max_result_window", "", "codec", "max_result_window")]
    [InlineData("sort.field sort.order codec", "sort.field", null, "codec")]
    [InlineData(
        "analysis.analyzer.a.filter analysis.analyzer.b.type",
        "analysis.analyzer.a.type",
        null,
        "analysis.analyzer.b.type"
    )]
    [InlineData("number_of_shards number_of_routing_shards", "number_of_shards", null, "")]
    [InlineData("number_of_shards", "", "number_of_shards=1", "number_of_shards")]
    [InlineData("number_of_shards", "", "number_of_shards=2", "")]
    public void A_setting_is_inherited_unless_the_file_or_a_template_sets_its_group(
        string live,
        string given,
        string? templated,
        string inherited
    )
    {
        var config = new InheritedIndexConfig(
            new(Definition() with { Settings = Settings(given) }, [], []),
            Index("settings", Settings(live)),
            templated is null ? null : Index("settings", Settings(templated))
        );

        Assert.Equal(inherited, string.Join(' ', config.Settings().Keys));
    }

    /// <summary>The column <c>v</c> is now a decimal. The engine derives <c>long</c>, and never <c>short</c>.</summary>
    [Theory]
    [InlineData("""{ "type": "long" }""", true, null, "double")]
    [InlineData("""{ "type": "long" }""", false, null, "long")]
    [InlineData("""{ "type": "short" }""", true, null, "short")]
    [InlineData("""{ "type": "short" }""", false, "float", "float")]
    [InlineData("""{ "properties": { "x": { "type": "long" } } }""", true, null, "double")]
    public void A_field_follows_its_column_only_if_the_engine_derived_it(
        string live,
        bool isEngines,
        string? given,
        string type
    )
    {
        var config = new InheritedIndexConfig(
            new(Definition(), [new(default, "v", "v", 0, new(ValueKind.Decimal, "numeric"))], []),
            Index("mappings", Mappings(JsonNode.Parse(live))),
            isEngines ? Index("mappings", []) : null
        );

        JsonObject merged = config.Mappings(given is null ? [] : Mappings(new JsonObject { ["type"] = given }));

        Assert.Equal(type, (string)merged["properties"]["v"]["type"]);
    }

    [Fact]
    public void The_marks_that_say_whether_an_index_may_be_deleted_are_not_inherited()
    {
        JsonObject live = JsonNode
            .Parse(
                """{ "_meta": { "owner": "me", "syncengine_kept": true, "syncengine_spare": "x", "syncengine_aliases": {} } }"""
            )
            .AsObject();

        JsonObject merged = new InheritedIndexConfig(
            new(Definition(), [], []),
            Index("mappings", live),
            null
        ).Mappings([]);

        Assert.Equal("""{"owner":"me","syncengine_adopted":true}""", merged["_meta"].ToJsonString());
    }

    private static IndexTargetDefinition Definition()
    {
        var place = new Place("target.json");
        return new(new("search", place), place, "orders", null);
    }

    private static IndexState Index(string member, JsonObject value) =>
        new("orders-000001", new() { [member] = value }, 1);

    private static JsonObject Mappings(JsonNode field) => new() { ["properties"] = new JsonObject { ["v"] = field } };

    /// <param name="list">Names with spaces between them, each with an optional <c>=value</c>.</param>
    private static JsonObject Settings(string list) =>
        new(
            from setting in list.Split(' ', StringSplitOptions.RemoveEmptyEntries)
            let pair = setting.Split('=')
            select KeyValuePair.Create<string, JsonNode>($"index.{pair[0]}", pair.ElementAtOrDefault(1) ?? "3")
        );
}

using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

public sealed class LossyFieldTests
{
    private static readonly Dictionary<string, ColumnType> Columns = new()
    {
        ["integer"] = ColumnType.Integer with { Precision = 32 },
        ["bigint"] = ColumnType.Integer with { Precision = 64 },
        ["text"] = ColumnType.Text,
    };

    [Theory]
    [InlineData("bigint", """{ "type": "integer" }""", "v is an integer")]
    [InlineData("bigint", """{ "type": "integer", "ignore_malformed": false }""", null)]
    [InlineData("integer", """{ "type": "integer" }""", null)]
    [InlineData("text", """{ "type": "float", "ignore_malformed": false }""", "v is a float")]
    [InlineData("integer", """{ "type": "text" }""", "v is a text")]
    [InlineData("integer", """{ "type": "text", "fields": { "n": { "type": "long" } } }""", null)]
    [InlineData("bigint", """{ "type": "keyword", "fields": { "n": { "type": "float" } } }""", "v.n is a float")]
    public void A_field_in_which_searches_see_less_gets_a_warning(string column, string field, string? warning)
    {
        string[] warnings = Find(column, field, isThorough: false);

        if (warning is null)
            Assert.Empty(warnings);
        else
            Assert.Contains(warning, Assert.Single(warnings));
    }

    [Theory]
    [InlineData("bigint", """{ "type": "double" }""")]
    [InlineData("integer", """{ "type": "keyword" }""")]
    public void A_choice_that_is_often_deliberate_is_reported_only_by_check(string column, string field)
    {
        Assert.Empty(Find(column, field, isThorough: false));
        Assert.Single(Find(column, field, isThorough: true));
    }

    /// <summary>The index has <c>ignore_malformed</c> turned on.</summary>
    private static string[] Find(string column, string field, bool isThorough)
    {
        var place = new Place("target.json");
        var definition = new IndexTargetDefinition(new("search", place), place, "orders", null);
        string body = $$"""
            { "settings": { "index.mapping.ignore_malformed": "true" }, "mappings": { "properties": { "v": {{field}} } } }
            """;
        var index = new IndexState("orders", JsonNode.Parse(body).AsObject(), 1);
        var mapping = new MappingBuilder(definition, [new(default, "v", "v", 0, Columns[column])], []);
        return [.. new LossyFieldFinder(mapping, index, isThorough).Find(index.Mappings)];
    }
}

using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

public sealed class DynamicTemplateTests
{
    [Theory]
    [InlineData("""{ "match_mapping_type": "string" }""", true)]
    [InlineData("""{ "match_mapping_type": "*" }""", true)]
    [InlineData("""{ "match_mapping_type": ["long", "string"] }""", true)]
    [InlineData("""{ "match_mapping_type": "long" }""", false)]
    [InlineData("""{ "unmatch_mapping_type": "string" }""", false)]
    [InlineData("""{ "match": "co*" }""", true)]
    [InlineData("""{ "match": "part.*" }""", false)]
    [InlineData("""{ "match": "*", "unmatch": "code" }""", false)]
    [InlineData("""{ "path_match": "part.*" }""", true)]
    [InlineData("""{ "path_match": "code" }""", false)]
    [InlineData("""{ "match": "code", "path_unmatch": "part.*" }""", false)]
    [InlineData("""{ "match_pattern": "regex", "match": "c.de|x" }""", true)]
    [InlineData("""{ "match_pattern": "regex", "match": "co|x" }""", false)]
    [InlineData("""{ "match_pattern": "regex", "match": "\\p{javaUpperCase}+" }""", false)]
    public void Every_condition_of_a_template_has_to_hold(string conditions, bool matches)
    {
        JsonNode template = JsonNode.Parse(conditions);
        template["mapping"] = new JsonObject { ["type"] = "keyword" };

        Assert.Equal(matches, TemplatesOf(template.ToJsonString()).Find("part.code", ColumnType.Text) is not null);
    }

    [Theory]
    [InlineData("Boolean", "boolean")]
    [InlineData("Integer", "long")]
    [InlineData("Decimal", "double")]
    [InlineData("Date", "date")]
    [InlineData("Uuid", "text")]
    [InlineData("Json", null)]
    [InlineData("Any", null)]
    public void The_declared_type_of_a_column_or_of_its_elements_is_the_dynamic_type(string kind, string? type)
    {
        DynamicTemplates templates = TemplatesOf("""{ "match": "*", "mapping": { "type": "{dynamic_type}" } }""");
        var column = new ColumnType(Enum.Parse<ValueKind>(kind), "");

        Assert.Equal(type, (string)templates.Find("v", column)?["type"]);
        Assert.Equal(
            type,
            (string)templates.Find("v", new ColumnType(ValueKind.Array, "") { Element = column })?["type"]
        );
    }

    [Fact]
    public void The_first_matching_template_is_filled_in()
    {
        DynamicTemplates templates = TemplatesOf(
            """{ "match": "other", "mapping": { "type": "ip" } }""",
            """{ "match": "en", "mapping": { "analyzer": "{name}" } }""",
            """{ "match": "*", "mapping": { "type": "keyword" } }"""
        );

        Assert.Equal("""{"analyzer":"en","type":"text"}""", templates.Find("title.en", ColumnType.Text).ToJsonString());
    }

    private static DynamicTemplates TemplatesOf(params string[] templates) =>
        new(
            new()
            {
                ["dynamic_templates"] = new JsonArray([
                    .. templates.Select(template => new JsonObject { ["t"] = JsonNode.Parse(template) }),
                ]),
            }
        );
}

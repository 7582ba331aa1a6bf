using System.Text.Json;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Indexes;

namespace SyncEngine.Tests.Unit;

public sealed class SourceFilterTests
{
    private const string Document = """{"id":1,"user":{"name":"a","pin":2},"lines":[{"pin":3},{"n":4}]}""";

    [Theory]
    [InlineData("{}", Document)]
    [InlineData("""{ "enabled": false }""", "{}")]
    [InlineData("""{ "includes": ["user"] }""", """{"user":{"name":"a","pin":2}}""")]
    [InlineData("""{ "includes": "id" }""", """{"id":1}""")]
    [InlineData("""{ "includes": ["use"] }""", "{}")]
    [InlineData("""{ "includes": ["user"], "excludes": ["user.pin"] }""", """{"user":{"name":"a"}}""")]
    [InlineData("""{ "excludes": ["*.pin"] }""", """{"id":1,"user":{"name":"a"},"lines":[{"n":4}]}""")]
    [InlineData("""{ "excludes": ["user.*", "lines"] }""", """{"id":1}""")]
    public void A_document_is_cut_to_what_the_source_keeps(string source, string kept)
    {
        var filter = new SourceFilter(new() { ["_source"] = JsonNode.Parse(source) });

        Assert.Equal(kept, filter.Apply(JsonElement.Parse(Document)).GetRawText());
        Assert.Equal(kept == Document, filter.Describe("orders") is null);
    }

    [Theory]
    [InlineData("a", "a", true)]
    [InlineData("a", "ab", false)]
    [InlineData("a", "A", false)]
    [InlineData("*", "", true)]
    [InlineData("a*", "a.b.c", true)]
    [InlineData("*b", "abab", true)]
    [InlineData("a*a", "a", false)]
    [InlineData("a*b*c", "a-c-b", false)]
    [InlineData("a**c", "ac", true)]
    [InlineData("a?", "ab", false)]
    public void Only_a_star_is_a_wildcard(string pattern, string text, bool matches) =>
        Assert.Equal(matches, WildcardPattern.Matches(pattern, text));
}

using System.Text.Json;
using SyncEngine.OpenSearch.Documents;

namespace SyncEngine.Tests.Unit;

public sealed class DocumentDiffTests
{
    [Theory]
    [InlineData("""{"a":1,"b":2}""", """{"b":2,"a":1}""", "")]
    [InlineData("""{"a":1.50}""", """{"a":1.5}""", "")]
    [InlineData("""{"a":"é"}""", """{"a":"\u00e9"}""", "")]
    [InlineData("""{"a":1}""", """{"a":"1"}""", "a")]
    [InlineData("""{"a":null}""", "{}", "a")]
    [InlineData("{}", """{"a":null}""", "a")]
    [InlineData("""{"a":[]}""", """{"a":null}""", "a")]
    [InlineData("""{"a":9007199254740993}""", """{"a":9007199254740992}""", "a")]
    [InlineData("""{"a":0.10000000000000000001}""", """{"a":0.1}""", "a")]
    [InlineData("""{"a":[1,2]}""", """{"a":[2,1]}""", "a[0] a[1]")]
    [InlineData("""{"a":[1,2]}""", """{"a":[1]}""", "a[1]")]
    [InlineData("""{"a":[{"b":1},{"b":2,"c":3}]}""", """{"a":[{"b":1},{"b":9,"c":3}]}""", "a[1].b")]
    public void Values_are_compared_by_meaning_and_named_by_their_path(string wanted, string stored, string paths) =>
        Assert.Equal(paths, Paths(new([], allowsAdded: false, new([])), wanted, stored));

    [Theory]
    [InlineData("a.b", "a[0].c")]
    [InlineData("a", "")]
    [InlineData("b", "a[0].b a[0].c")]
    public void An_ignored_field_is_named_without_positions(string ignored, string paths) =>
        Assert.Equal(
            paths,
            Paths(new([ignored], allowsAdded: false, new([])), """{"a":[{"b":1,"c":1}]}""", """{"a":[{"b":2,"c":2}]}""")
        );

    [Theory]
    [InlineData("""{"a":[{"b":1}],"added":1}""", "")]
    [InlineData("""{"a":[{"b":1,"added":1}]}""", "")]
    [InlineData("""{"a":[{"b":1},{"b":1}]}""", "a[1]")]
    [InlineData("""{"a":[{}]}""", "a[0].b")]
    public void An_ingest_pipeline_may_add_fields_but_not_array_items(string stored, string paths) =>
        Assert.Equal(paths, Paths(new([], allowsAdded: true, new([])), """{"a":[{"b":1}]}""", stored));

    [Theory]
    [InlineData("""{"a":0.10000000000000000001,"gone":1}""", """{"a":0.1}""", "")]
    [InlineData("""{"a":0.2}""", """{"a":0.1}""", "a")]
    [InlineData("""{"a":9007199254740993}""", """{"a":9007199254740992}""", "a")]
    public void A_filtered_source_may_round_fractions_but_not_integers(string wanted, string stored, string paths)
    {
        var kept = new SourceFilter(JsonNode.Parse("""{ "_source": { "excludes": ["gone"] } }""").AsObject());

        Assert.Equal(paths, Paths(new([], allowsAdded: false, kept), wanted, stored));
    }

    private static string Paths(DocumentDiff diff, string wanted, string stored) =>
        string.Join(
            ' ',
            diff.Compare(JsonElement.Parse(wanted), JsonElement.Parse(stored)).Select(found => found.Field)
        );
}

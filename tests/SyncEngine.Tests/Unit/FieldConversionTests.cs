using NetTopologySuite.Geometries;
using NetTopologySuite.IO;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

/// <summary>PostgreSQL's ranges and geometries, as they are sent to each type of index field.</summary>
public sealed class FieldConversionTests
{
    [Theory]
    [InlineData("integer_range", "[1,10)", """{"gte":1,"lt":10}""")]
    [InlineData("double_range", "(1.5,2.25]", """{"gt":1.5,"lte":2.25}""")]
    [InlineData("double_range", "(,1)", """{"lt":1}""")]
    [InlineData("double_range", "(,)", "{}")]
    [InlineData("double_range", "[-Infinity,0)", """{"lt":0}""")]
    [InlineData("integer_range", "empty", "null")]
    [InlineData("date_range", "[infinity,)", "null")]
    [InlineData("date_range", "(,-infinity]", "null")]
    [InlineData("long_range", "{[1,3),[7,9)}", """[{"gte":1,"lt":3},{"gte":7,"lt":9}]""")]
    [InlineData("long_range", "{}", "[]")]
    [InlineData("long_range", "other", "\"other\"")]
    [InlineData("geo_point", "(1.5,-2)", "\"POINT (1.5 -2)\"")]
    [InlineData("geo_point", "u4pruydqqvj", "\"u4pruydqqvj\"")]
    public void Text_is_converted_for_its_field(string type, string text, string json) =>
        Assert.Equal(json, JsonValues.ToJson(ConvertFor(type, text)));

    [Fact]
    public void A_fraction_in_a_range_of_integers_is_refused() =>
        Assert.Contains(
            "would drop the fraction",
            Assert.Throws<SyncException>(() => ConvertFor("long_range", "[1,2.5)")).Message
        );

    [Theory]
    [InlineData("""{ "type": "integer_range" }""", """{"gte": 1, "lt": 2.5}""", """{"gte": 1, "lt": 2}""")]
    [InlineData("""{ "type": "double", "copy_to": "whole" }""", "1.5", "2.0")]
    [InlineData("""{ "type": "keyword", "copy_to": ["text", "whole"] }""", "1.5", "2")]
    public void A_fraction_is_refused_wherever_it_would_be_indexed_as_an_integer(
        string mapping,
        string bad,
        string good
    )
    {
        JsonObject mappings = JsonNode
            .Parse($$"""{ "properties": { "v": {{mapping}}, "whole": { "type": "long" } } }""")
            .AsObject();
        var field = new DocumentField(default, "v", "v", 0, ColumnType.Any);
        FieldConverter convert = new FieldConverters(mappings, []).For(field, isUntouched: false);

        Assert.Contains(
            "would drop the fraction",
            Assert.Throws<SyncException>(() => convert(JsonValues.ParseElement(bad))).Message
        );
        Assert.NotNull(convert(JsonValues.ParseElement(good)));
    }

    [Theory]
    [InlineData("geo_point", "POINT(1 2)", 4326, "POINT (1 2)")]
    [InlineData("geo_point", "POINT(1 2)", 4269, "POINT (1 2)")]
    [InlineData("xy_point", "POINT(1 2)", 3005, "POINT (1 2)")]
    [InlineData("geo_shape", "LINESTRING EMPTY", 4326, null)]
    [InlineData("geo_shape", "POLYGON((0 0,0 9,9 9,0 0))", 4326, "POLYGON ((0 0, 9 9, 0 9, 0 0))")]
    [InlineData("xy_shape", "POLYGON((0 0,0 9,9 9,0 0))", 4326, "POLYGON ((0 0, 0 9, 9 9, 0 0))")]
    public void A_geometry_becomes_WKT(string type, string shape, int srid, string? sent) =>
        Assert.Equal(sent, ConvertFor(type, Hex(shape, srid)));

    [Theory]
    [InlineData("POINT(12 45)", 3005, "SRID 3005")]
    [InlineData("POLYGON((0 80,120 80,-120 80,0 80))", 4326, "round a pole")]
    public void A_geography_that_the_field_cannot_hold_is_refused(string shape, int srid, string reason) =>
        Assert.Contains(reason, Assert.Throws<SyncException>(() => ConvertFor("geo_shape", Hex(shape, srid))).Message);

    private static object? ConvertFor(string type, string text)
    {
        JsonObject mappings = JsonNode.Parse($$"""{ "properties": { "v": { "type": "{{type}}" } } }""").AsObject();
        var field = new DocumentField(default, "v", "v", 0, new(ValueKind.Other, "geography"));
        return new FieldConverters(mappings, []).For(field, isUntouched: true)(text);
    }

    private static string Hex(string shape, int srid)
    {
        Geometry geometry = new WKTReader().Read(shape);
        geometry.SRID = srid;
        return Convert.ToHexString(new WKBWriter(ByteOrder.LittleEndian, handleSRID: true).Write(geometry));
    }
}

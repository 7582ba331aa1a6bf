namespace SyncEngine.Tests.OpenSearch;

/// <summary>In JSON that a transform sets, the first value of a field decides its type, as with plain values.</summary>
public sealed class MixedJsonTests
{
    [Fact]
    public async Task A_number_after_a_string_does_not_make_the_field_numeric()
    {
        using var places = new OneTableIndex(
            """
            create table t (id integer primary key, attrs);
            insert into t values (1, '{"zip": "K1A 0B1"}'), (2, '{"zip": 90210}')
            """,
            "sqlite"
        );
        places.Box.Write(
            "domains/t/Parse.cs",
            """
            public sealed class Parse : ITransform
            {
                public void Apply(Entity entity)
                {
                    Row row = entity["t"][0];
                    row["attrs"] = System.Text.Json.JsonDocument.Parse((string)row["attrs"]).RootElement;
                }
            }
            """
        );

        await places.Box.Run();

        Assert.Equal("text", (string)places.Index.Mapping["attrs"]["properties"]["zip"]["type"]);
        Assert.Equal("1", places.Find("""{ "match": { "attrs.zip": "K1A" } }"""));
        Assert.Equal("2", places.Find("""{ "match": { "attrs.zip": "90210" } }"""));
    }
}

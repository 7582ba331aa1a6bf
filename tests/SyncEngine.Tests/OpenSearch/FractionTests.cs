using System.Text.RegularExpressions;

namespace SyncEngine.Tests.OpenSearch;

/// <summary>A field of whole numbers never drops a fraction unasked.</summary>
public sealed class FractionTests
{
    [Fact]
    public async Task A_fraction_in_json_that_a_transform_sets_fails_its_entity_as_a_double_does()
    {
        using var places = new OneTableIndex(
            """
            create table t (id integer primary key, json text);
            insert into t values (1, '{"plain": 12, "list": [12], "inside": {"n": 12}, "mixed": 12}'), (2, '{"mixed": 1.5}')
            """,
            "sqlite"
        );
        places.Box.Write(
            "domains/t/Spread.cs",
            """
            public sealed class Spread : ITransform
            {
                public void Apply(Entity entity)
                {
                    Row row = entity["t"][0];
                    foreach (var member in System.Text.Json.JsonDocument.Parse((string)row["json"]).RootElement.EnumerateObject())
                        row[member.Name] = member.Value;
                }
            }
            """
        );
        await places.Box.Run();
        Assert.Equal("double", (string)places.Index.Mapping["mixed"]["type"]);

        places.Source.Execute(
            """
            insert into t values (3, '{"plain": 1.5}'), (4, '{"list": [1, 1.5]}'), (5, '{"inside": {"n": 1.5}}'), (6, '{"plain": 1.0}')
            """
        );
        Assert.Equal((3, 0, 3), (await places.Box.Run(3)).Counts);
        Assert.All(await places.Box.Errors(), error =>
            Assert.Contains("would drop the fraction", (string)error["reason"])
        );
        Assert.Equal("6", places.Find("""{ "term": { "plain": 1 } }"""));
    }

    [Theory]
    [InlineData("coerce", "run", "1.0")]
    [InlineData("double", "backfill --rebuild", "1.5")]
    public async Task The_upgrade_pages_advice_loads_the_entity(string word, string command, string found)
    {
        using var places = new OneTableIndex(
            "create table t (id integer primary key, price real); insert into t values (1, 1.5)",
            "sqlite"
        );
        places.Send("PUT", places.Name, """{ "mappings": { "properties": { "price": { "type": "long" } } } }""");
        await places.Box.Run(3);

        string advice = Regex
            .Matches(File.ReadAllText(Shell.InRepository("docs/upgrading.md")), "```json\n(.*)\n```")
            .Select(example => example.Groups[1].Value)
            .Single(json => json.Contains(word));
        places.Set("mappings", JsonNode.Parse(advice)["mappings"].ToJsonString());
        (await places.Box.Cli([.. command.Split(' '), "--json"])).Expect(0);

        Assert.Empty(await places.Box.Errors());
        Assert.Equal("1", places.Find($$"""{ "term": { "price": {{found}} } }"""));
        (await places.Box.Run()).WarnsOfNothing();
    }
}

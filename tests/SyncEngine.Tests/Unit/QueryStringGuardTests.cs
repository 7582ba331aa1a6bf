using SyncEngine.Configuration;
using SyncEngine.Search.Definition;
using SyncEngine.Search.Queries;
using SyncEngine.Server.Api;

namespace SyncEngine.Tests.Unit;

public sealed class QueryStringGuardTests
{
    private const string Mappings = """
        { "properties": {
            "name": { "type": "text" },
            "everything": { "type": "text" },
            "mail": { "type": "alias", "path": "provider.contact" },
            "provider": { "properties": { "name": { "type": "text" }, "contact": { "type": "text", "copy_to": "everything" } } } } }
        """;

    [Theory]
    [InlineData("provider.contact:secretword")]
    [InlineData("name:x OR -(provider.contact : s*)")]
    [InlineData(@"provider.\u0063ontact:secretword")]
    [InlineData(@"provider.\*:secretword")]
    [InlineData("*:secretword")]
    [InlineData("_exists_:(name OR \"provider.contact\")")]
    [InlineData(@"_exists_:prov\*")]
    [InlineData("_exists_:provider")]
    [InlineData("provider:*")]
    [InlineData("provider.contact.keyword:x")]
    [InlineData("name:a^2provider.contact:x")]
    [InlineData("everything:x")]
    [InlineData("mail:x")]
    [InlineData("_field_names:x")]
    public void A_query_that_could_reach_a_hidden_field_is_refused(string query)
    {
        Assert.NotNull(Refusal(query, "provider.contact"));
        Assert.Null(Refusal(query));
    }

    [Theory]
    [InlineData("provider.name:steel")]
    [InlineData("provider.name:ste*")]
    [InlineData("provider.contacts:x")]
    [InlineData("email:x")]
    [InlineData("name:provider.contact")]
    [InlineData("_exists_:name")]
    public void A_query_of_visible_fields_passes(string query) => Assert.Null(Refusal(query, "provider.contact"));

    [Theory]
    [InlineData('a', 1000)]
    [InlineData('(', 50)]
    public void Length_and_nesting_are_limited(char letter, int most)
    {
        Assert.Null(Refusal(new(letter, most)));
        Assert.Contains("takes at most", Refusal(new(letter, most + 1)));
    }

    private static string? Refusal(string query, params string[] hidden)
    {
        var definition = new SearchDefinition
        {
            Hidden = [.. hidden.Select(path => new LocatedName(path, new("search.json")))],
        };
        var fields = new SearchFieldSet(definition, JsonNode.Parse(Mappings).AsObject());
        return Record.Exception(() => QueryStringGuard.Check(query, "q", fields.Hidden)) is { } error
            ? Assert.IsType<ApiException>(error).Message
            : null;
    }
}

using System.Buffers.Text;
using System.Security.Cryptography;
using System.Text;

namespace SyncEngine.Tests.Search;

/// <summary>A worker whose tickets belong to the tenants acme and Acme. Every value of the second contains "rival".</summary>
public sealed class TenantWorker : IAsyncLifetime
{
    public const string Secret = "a made-up secret of enough length to sign with";

    public Sandbox Box { get; } = new();

    public Served Worker { get; private set; }

    public async ValueTask InitializeAsync()
    {
        (Database source, SearchIndex index) = (Box.Connect("source", "postgres"), Box.ConnectSearch());
        source.Execute(
            """
            create table tickets (id text primary key, tenant text, org int, title text, kind text);
            insert into tickets values ('a1', 'acme', 7, 'Red lamp', 'own'), ('a2', 'acme', 7, 'Red rug', 'own'),
                ('rival1', 'Acme', 8, 'Red rival lamp', 'rival'), ('rival2', 'Acme', 8, 'Rival', 'rival'), ('rival3', null, null, 'Red rival', 'rival');
            """
        );
        foreach (
            (string name, string access) in new[]
            {
                ("tickets", "\"tenant\": \"tenant\""),
                ("orgs", "\"tenant\": \"org\""),
                ("open", "\"public\": true"),
            }
        )
        {
            Box.Domain(
                name,
                """{ "tables": [{ "table": "tickets" }] }""",
                $$"""{ "connection": "search", "index": "{{index.Name}}{{name}}", "document": { "source": "tickets" } }"""
            );
            Box.Write(
                $"domains/{name}/search.json",
                $$"""{ {{access}}, "suggest": ["title"], "facets": ["kind", "tenant"] }"""
            );
        }

        await Box.Run();
        Box.Settings["Api"] = new JsonObject
        {
            ["Key"] = Served.Key,
            ["ReadKey"] = "reader",
            ["TokenSecret"] = Secret,
        };
        Worker = await Served.Start(Box, withKey: false);
    }

    public ValueTask DisposeAsync()
    {
        Box.Dispose();
        return ValueTask.CompletedTask;
    }
}

public sealed class TenantTests(TenantWorker fixture) : IClassFixture<TenantWorker>
{
    private const string Future = "\"exp\": 4000000000";

    private static readonly string Acme = Sign($$"""{ "tenant": "acme", {{Future}} }""");

    private static readonly string[] Queries =
    [
        "",
        "q=r*&facets=true&highlight=true&sort=title&projection=full&limit=1",
        "q=tenant:Acme+OR+_exists_:title&facets=true&filter=tenant:Acme",
        "text=red&format=csv",
        "q=r&documents=true",
        "q=r",
        "expand=true",
    ];

    [Fact]
    public void No_route_of_the_OpenAPI_document_shows_another_tenants_data_or_lets_a_token_write()
    {
        var requests = (
            from path in fixture.Worker.Get("/openapi/v1.json").Json["paths"].AsObject()
            from operation in path.Value.AsObject()
            from domain in new[] { "tickets", "open" }
            from id in new[] { "a1", "rival1" }
            from query in Queries
            let url = $"{path.Key.Replace("{domain}", domain).Replace("{id}", id)}?{query}"
            select (
                Method: operation.Key.ToUpperInvariant(),
                Url: url,
                AcceptsToken: $"{operation.Value["security"]}".Contains("TenantToken"),
                IsOpen: operation.Value["security"] is null
            )
        )
            .Distinct()
            .ToList();
        Assert.True(requests.Count > 400, $"{requests.Count}");

        HashSet<string> revealing = [];
        foreach ((string method, string url, bool acceptsToken, bool isOpen) in requests)
        {
            string? body = method is "POST" or "PUT"
                ? """{ "q_advanced": [{ "q": "red" }, { "operator": "OR", "q": "tenant:Acme" }] }"""
                : null;
            Answer answer = Send(method, url, Acme, body);
            if (!isOpen && (!acceptsToken || url.Contains("/open")))
                answer.Expect(403);
            Assert.DoesNotContain("rival", answer.Text, StringComparison.OrdinalIgnoreCase);
            if (
                answer.Status == 200
                && answer.Text.StartsWith("{\"metadata", StringComparison.Ordinal)
                && !url.Contains("/mapping")
            )
                Assert.InRange((int)answer.Json["metadata"]["count"], 0, 2);

            if (
                acceptsToken
                && fixture.Worker.Send(method, url, body).Text.Contains("rival", StringComparison.OrdinalIgnoreCase)
            )
                revealing.Add(url.Split('?')[0]);
        }

        // The same requests do show the other tenant to the API key, so the walk can fail.
        Assert.Superset(
            new HashSet<string>(
                new[] { "", "/suggestions", "/ids", "/documents/rival1", "/documents/rival1/export" }.Select(route =>
                    $"/search/v1/tickets{route}"
                )
            ),
            revealing
        );
    }

    [Fact]
    public async Task The_command_prints_a_token_that_finds_its_tenants_documents()
    {
        string token = (await fixture.Box.Cli("token", "--tenant", "acme", "--expires", "5m")).Expect(0).Out.Trim();
        Assert.Equal("a1 a2", Send("GET", "/search/v1/tickets", token).Ids);
        Assert.Equal("a1", Send("GET", "/search/v1/tickets/documents/a1", token).Ids);
        Assert.Equal("""["orgs","tickets"]""", Send("GET", "/search/v1", token).Json["domains"].ToJsonString());
        (await fixture.Box.Cli("token", "--tenant", "acme", "--expires", "soon")).Expect(2);
    }

    [Theory]
    [InlineData("7", "a1 a2")]
    [InlineData("\"7\"", "a1 a2")]
    [InlineData("\"007\"", "")]
    [InlineData("7.5", "")]
    [InlineData("\"*\"", "")]
    public void A_number_field_matches_only_the_same_number(string claim, string ids) =>
        Assert.Equal(ids, Send("GET", "/search/v1/orgs", Sign($$"""{ "tenant": {{claim}}, {{Future}} }""")).Ids);

    [Theory]
    [InlineData("""{ "tenant": "acme", "exp": 1700000000 }""")]
    [InlineData("""{ "tenant": "acme" }""")]
    [InlineData("""{ "tenant": "acme", "exp": "never" }""")]
    [InlineData($$"""{ {{Future}} }""")]
    [InlineData($$"""{ "tenant": "", {{Future}} }""")]
    [InlineData($$"""{ "tenant": null, {{Future}} }""")]
    [InlineData($$"""{ "tenant": ["acme", "Acme"], {{Future}} }""")]
    [InlineData($$"""{ "tenant": "acme", {{Future}} }""", "HS512")]
    [InlineData($$"""{ "tenant": "acme", {{Future}} }""", "none")]
    [InlineData($$"""{ "tenant": "acme", {{Future}} }""", "HS256", "another secret that is just as long as ours")]
    [InlineData("not JSON")]
    public void A_bad_token_gets_401_even_beside_a_key(
        string claims,
        string algorithm = "HS256",
        string secret = TenantWorker.Secret
    ) =>
        fixture
            .Worker.Send(
                "GET",
                "/search/v1/tickets",
                headers: [("Authorization", $"Bearer {Sign(claims, algorithm, secret)}")]
            )
            .Expect(401);

    [Fact]
    public void Only_the_full_key_alone_sees_every_tenant()
    {
        fixture.Worker.Get("/search/v1/tickets", key: null).Expect(401);
        fixture.Worker.Get("/search/v1/tickets", key: "reader").Expect(403);
        Assert.Equal(5, fixture.Worker.Get("/search/v1/tickets").Results.Count);
        Assert.Equal(
            "a1 a2",
            fixture.Worker.Send("GET", "/search/v1/tickets", headers: [("Authorization", $"Bearer {Acme}")]).Ids
        );
    }

    [Theory]
    [InlineData("""{ "tenant": "tenant", "public": true }""", "{}", "without a token")]
    [InlineData("""{ "tenant": "tenat" }""", "{}", "not a field")]
    [InlineData(
        """{ "tenant": "tenant" }""",
        """{ "tenant": { "type": "keyword", "null_value": "a" } }""",
        "null_value"
    )]
    [InlineData(
        """{ "tenant": "tenant" }""",
        """{ "tenant": { "type": "keyword", "normalizer": "lower" } }""",
        "normalizer"
    )]
    [InlineData(
        """{ "tenant": "tenant" }""",
        """{ "title": { "type": "text", "copy_to": "tenant" } }""",
        "values of title"
    )]
    [InlineData("""{ "tenant": "org" }""", """{ "org": { "type": "float" } }""", "rounds")]
    public async Task A_tenant_that_could_be_bypassed_is_refused(string search, string fields, string message)
    {
        using var box = new Sandbox();
        box.Connect("source", "sqlite")
            .Execute("create table tickets (id integer primary key, tenant text, org integer, title text)");
        box.Domain(
            "tickets",
            """{ "tables": [{ "table": "tickets" }] }""",
            $$"""{ "connection": "search", "index": "{{box.ConnectSearch().Name}}", "document": { "source": "tickets" }, "mappings": { "properties": {{fields}} } }"""
        );
        box.Write("domains/tickets/search.json", search);
        (await box.Check(2)).Says("error", message);
    }

    [Theory]
    [InlineData("""{ "Key": "k", "TokenSecret": "short" }""", "too short")]
    [InlineData($$"""{ "TokenSecret": "{{TenantWorker.Secret}}" }""", "Set Sync:Api:Key")]
    [InlineData(
        $$"""{ "Key": "k", "ReadKey": "{{TenantWorker.Secret}}", "TokenSecret": "{{TenantWorker.Secret}}" }""",
        "same as ReadKey"
    )]
    public async Task A_worker_does_not_start_with_a_secret_that_protects_nothing(string api, string message)
    {
        using var box = new Sandbox();
        box.Settings["Api"] = JsonNode.Parse(api);
        Assert.Contains(message, (await box.Cli("serve")).Expect(2).Error);
    }

    /// <summary>Signs without the engine's library, as another backend would.</summary>
    private static string Sign(string claims, string algorithm = "HS256", string secret = TenantWorker.Secret)
    {
        string signed = string.Join(
            '.',
            new[] { $$"""{"alg":"{{algorithm}}","typ":"JWT"}""", claims }.Select(part =>
                Base64Url.EncodeToString(Encoding.UTF8.GetBytes(part))
            )
        );
        (byte[] key, byte[] data) = (Encoding.UTF8.GetBytes(secret), Encoding.UTF8.GetBytes(signed));
        byte[] signature = algorithm switch
        {
            "HS256" => HMACSHA256.HashData(key, data),
            "HS512" => HMACSHA512.HashData(key, data),
            _ => [],
        };
        return $"{signed}.{Base64Url.EncodeToString(signature)}";
    }

    private Answer Send(string method, string url, string token, string? body = null)
    {
        Answer answer = fixture.Worker.Send(
            method,
            url,
            body,
            key: null,
            headers: [("Authorization", $"Bearer {token}")]
        );

        // A reply repeats its request's URL.
        return answer with
        {
            Text = System.Text.RegularExpressions.Regex.Replace(
                answer.Text,
                "\"callEndpoint\":\"[^\"]*\"",
                "\"callEndpoint\":\"\""
            ),
        };
    }
}

using System.Text;
using Microsoft.AspNetCore.Http;

namespace SyncEngine.Tests.OpenSearch;

/// <summary>What a server refuses of one document or one request, and how it wants to be addressed.</summary>
public sealed class RefusalTests
{
    private const string Rows =
        "create table t (id integer primary key, shop text); insert into t select n, 'north' from generate_series(1, 20) n";

    private static readonly Task<(int, string)?> Pass = Task.FromResult<(int, string)?>(null);

    [Theory]
    [InlineData("null_pointer_exception", 3, 1)]
    [InlineData("node_closed_exception", 1, 0)]
    public async Task A_document_that_always_gets_a_500_fails_alone_and_a_failing_node_fails_none(
        string type,
        int exitCode,
        int errors
    )
    {
        using var places = new OneTableIndex(Rows);
        places.Box.Settings["RetryFor"] = "2s";
        var proxy = new HttpProxy(places.Box, "target");
        proxy.OnBulk(
            async (request, lines) =>
            {
                JsonNode reply = JsonNode.Parse(
                    (await proxy.Forward(request, Encoding.UTF8.GetBytes(string.Join('\n', lines) + "\n"))).Body
                );
                if (Array.FindIndex(lines, line => line.Contains("\"_id\":\"7\"")) is >= 0 and int at)
                    reply["items"][at / 2] = JsonNode.Parse(
                        $$"""{ "index": { "status": 500, "error": { "type": "{{type}}", "reason": "no" } } }"""
                    );
                return (200, reply.ToJsonString());
            }
        );

        await places.Box.Run(exitCode);

        Assert.Equal(errors, (await places.Box.Errors()).Count);
    }

    [Fact]
    public async Task NULL_where_routing_is_required_fails_only_its_entity()
    {
        using var places = new OneTableIndex($"{Rows}; update t set shop = null where id = 7");
        places.Set("routing", "\"shop\"");
        places.Set("mappings", """{ "_routing": { "required": true } }""");

        Assert.Equal((19, 0, 1), (await places.Box.Run(3)).Counts);
    }

    [Fact]
    public async Task A_stored_version_of_19_digits_fails_only_its_entity()
    {
        using var places = new OneTableIndex(Rows);
        places.Send("PUT", $"{places.Name}/_doc/7?version_type=external&version=1706688000000000000", "{}");
        places.Send("PUT", $"{places.Name}/_doc/8?version_type=external&version=9223372036854775807", "{}");

        Assert.Equal((18, 0, 2), (await places.Box.Run(3)).Counts);
    }

    [Fact]
    public async Task A_request_that_is_too_large_for_the_servers_memory_is_halved()
    {
        using var places = new OneTableIndex(Rows);
        new HttpProxy(places.Box, "target").OnBulk(
            (_, lines) =>
                lines.Length <= 12
                    ? Pass
                    : Task.FromResult<(int, string)?>(
                        (429, """{"error": {"type": "circuit_breaking_exception", "reason": "Data too large"}}""")
                    )
        );

        Assert.Equal((20, 0, 0), (await places.Box.Run()).Counts);
    }

    [Fact]
    public async Task A_reply_that_stalls_in_its_body_times_out()
    {
        using var places = new OneTableIndex(Rows);
        (places.Box.Settings["Timeout"], places.Box.Settings["RetryFor"]) = ("2s", "1s");
        new HttpProxy(places.Box, "target").OnBulk(
            async (request, _) =>
            {
                request.HttpContext.Response.ContentType = "application/json";
                await request.HttpContext.Response.WriteAsync("""{"items":[""");
                await Task.Delay(Timeout.Infinite, request.HttpContext.RequestAborted);
                return null;
            }
        );

        Assert.Contains("no reply within Sync:Timeout", (await places.Box.Run(1)).Error);
    }

    [Theory]
    [InlineData("elasticsearch", "ApiKey", "id:hunter2", "ApiKey aWQ6aHVudGVyMg==")]
    [InlineData("elasticsearch", "ApiKey", "aWQ6aHVudGVyMg==\n", "ApiKey aWQ6aHVudGVyMg==")]
    [InlineData("opensearch", "BearerToken", "hunter2", "Bearer hunter2")]
    public async Task A_key_or_a_token_is_sent_and_never_shown(string type, string setting, string value, string header)
    {
        using var places = new OneTableIndex(Rows);
        new HttpProxy(places.Box, "target").Intercept = (request, _) =>
            request.Headers.Authorization == header ? Pass : Task.FromResult<(int, string)?>((401, "{}"));
        (places.Box.Connection("target")["Type"], places.Box.Connection("target")[setting]) = (type, value);
        await places.Box.Run();

        places.Box.Connection("target")["Username"] = "sync";

        Assert.DoesNotContain("hunter2", (await places.Box.Run(2)).All);
    }

    [Fact]
    public async Task Search_pages_without_sorting_on_the_id_where_the_server_refuses_that()
    {
        using var places = new OneTableIndex(Rows);
        places.Set("document", """{ "source": "t", "columns": ["shop"] }""");
        places.Box.Write("domains/t/search.json", "{}");
        places.Box.Connection("target")["Type"] = "elasticsearch";
        await places.Box.Run();
        new HttpProxy(places.Box, "target").Intercept = (request, body) =>
            request.Path.Value.EndsWith("/_search", StringComparison.Ordinal)
            && JsonNode.Parse(body)["sort"].ToJsonString().Contains("_id")
                ? Task.FromResult<(int, string)?>((400, "{}"))
                : Pass;
        Served api = await Served.Start(places.Box);

        Answer first = api.Get("/search/v1/t?limit=12&projection=id").Expect(200);
        Answer second = api.Get($"/search/v1/t?limit=12&projection=id&cursor={first.Json["metadata"]["cursor"]}");

        Assert.Equal(Enumerable.Range(1, 20), $"{first.Ids} {second.Ids}".Split(' ').Select(int.Parse).Order());
    }

    [Fact]
    public async Task Serverless_is_refused_by_name()
    {
        using var places = new OneTableIndex(Rows);
        places.Box.Connection("target")["AwsService"] = "aoss";

        Assert.Contains("Serverless", (await places.Box.Run(2)).Error);
    }

    [Fact]
    public async Task A_pods_web_identity_is_exchanged_for_credentials()
    {
        const string Granted = """
            <AssumeRoleWithWebIdentityResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/"><AssumeRoleWithWebIdentityResult><Credentials>
            <AccessKeyId>FROMPOD</AccessKeyId><SecretAccessKey>made-up</SecretAccessKey><SessionToken>made-up</SessionToken><Expiration>2999-01-01T00:00:00Z</Expiration>
            </Credentials></AssumeRoleWithWebIdentityResult></AssumeRoleWithWebIdentityResponse>
            """;
        using var places = new OneTableIndex(Rows);
        new HttpProxy(places.Box, "target").Intercept = (request, body) =>
            Encoding.UTF8.GetString(body).Contains("WebIdentityToken=made-up-token")
                ? Task.FromResult<(int, string)?>((200, Granted))
            : request.Headers.Authorization.ToString().Contains("Credential=FROMPOD/") ? Pass
            : Task.FromResult<(int, string)?>((403, "{}"));
        places.Box.Connection("target")["AwsRegion"] = "ca-central-1";

        // The dead proxy keeps whatever is not for loopback on this machine.
        Worker run = places.Box.Start(
            ["run"],
            new()
            {
                ["AWS_WEB_IDENTITY_TOKEN_FILE"] = places.Box.Write("token", "made-up-token"),
                ["AWS_ROLE_ARN"] = "arn:aws:iam::123456789012:role/sync",
                ["AWS_REGION"] = "ca-central-1",
                ["AWS_ENDPOINT_URL_STS"] = (string)places.Box.Connection("target")["Url"],
                ["AWS_EC2_METADATA_DISABLED"] = "true",
                ["https_proxy"] = $"http://127.0.0.1:{Shell.FreePort()}",
                ["HOME"] = places.Box.Folder,
            }
        );

        (await run.Ended()).Expect(0);
        Assert.Equal(20, places.Index.Count);
    }
}

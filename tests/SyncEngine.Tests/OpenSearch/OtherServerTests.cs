using System.Text;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Indexes;

namespace SyncEngine.Tests.OpenSearch;

/// <summary>Servers that the tests cannot run. A proxy before a real OpenSearch gives their documented replies.</summary>
public sealed class OtherServerTests
{
    private const string Table =
        "create table t (id integer primary key, name text, v json); insert into t values (1, 'a', '[3, 4]')";

    [Theory]
    [InlineData("""{ "index.knn": "true", "index.version.created": "137217827" }""", true, false)]
    [InlineData("""{ "index.knn": "true", "index.version.created": "136407827" }""", true, true)]
    [InlineData(
        """{ "index.knn.derived_source.enabled": "true", "index.version.created": "136407827" }""",
        true,
        false
    )]
    [InlineData(
        """{ "index.knn": "true", "index.knn.derived_source.enabled": "false", "index.version.created": "137217827" }""",
        true,
        true
    )]
    [InlineData("""{ "index.version.created": "137217827" }""", true, true)]
    [InlineData("""{ "index.derived_source.enabled": "true" }""", false, false)]
    [InlineData("""{ "index.mapping.source.mode": "SYNTHETIC" }""", false, false)]
    [InlineData("""{ "index.mode": "logsdb" }""", false, false)]
    [InlineData("""{ "index.mode": "logsdb", "index.mapping.source.mode": "stored" }""", true, true)]
    public void The_settings_say_which_fields_come_back_as_they_were_sent(string settings, bool name, bool vector)
    {
        string body =
            $$"""{ "settings": {{settings}}, "mappings": { "properties": { "v": { "type": "knn_vector" } } } }""";
        var index = new IndexState("i", JsonNode.Parse(body).AsObject(), 1);
        var kept = new SourceFilter(index.Mappings, index);
        Assert.Equal((name, vector), (kept.Keeps("name"), kept.Keeps("v")));
    }

    [Theory]
    [InlineData(false, "not compared: v", 3)]
    [InlineData(true, "none of their fields is compared", 0)]
    public async Task What_the_server_rebuilds_is_named_and_is_no_difference(
        bool isSynthetic,
        string warning,
        int afterEdit
    )
    {
        using var places = new OneTableIndex(Table, "sqlite");
        places.Map("""{ "v": { "type": "float" } }""");
        await places.Box.Run();
        places.Set("mappings", "{}");
        var proxy = new HttpProxy(places.Box, "target");
        proxy.Intercept = async (request, body) =>
        {
            (int status, string reply) = await proxy.Forward(request, body);
            if (request.Method != "GET" || request.Path != $"/{places.Name}")
                return (status, reply.Replace("[3, 4]", "[0.6,0.8]"));

            JsonNode index = JsonNode.Parse(reply).AsObject().Single().Value;
            if (isSynthetic)
                index["mappings"]["_source"] = new JsonObject { ["mode"] = "synthetic" };
            else
                (index["settings"]["index.knn"], index["settings"]["index.version.created"]) = ("true", "137217827");
            index["mappings"]["properties"]["v"]["type"] = isSynthetic ? "float" : "knn_vector";
            return (status, index.Root.ToJsonString());
        };

        (await places.Box.Verify()).Warns(warning);
        places.Source.Execute("update t set name = 'unseen'");
        await places.Box.Verify(afterEdit);
        places.Source.Execute("insert into t (id) values (2)");
        Assert.Equal(1, (await places.Box.Verify(3)).Differences.Missing);
    }

    [Fact]
    public async Task Elastic_cloud_serverless_is_sent_none_of_the_settings_that_it_manages_unless_the_user_gives_one()
    {
        using var places = new OneTableIndex(Table, "sqlite");
        string[] managed = ["gc_deletes", "number_of_shards", "number_of_replicas", "auto_expand_replicas"];
        new HttpProxy(places.Box, "target").Intercept = (request, body) =>
        {
            string[] refused =
            [
                .. managed.Where(Encoding.UTF8.GetString(body).Contains).Select(name => $"index.{name}"),
            ];
            return Task.FromResult<(int, string)?>(
                request.Path.StartsWithSegments("/_cluster")
                    ? Refusal(
                        410,
                        "api_not_available_exception",
                        "Request for uri [/_cluster/health] with method [GET] exists but is"
                    )
                : refused.Length > 0
                    ? Refusal(400, "illegal_argument_exception", $"Settings [{string.Join(',', refused)}] are")
                : null
            );
        };

        places.Set("settings", """{ "number_of_replicas": 0 }""");
        Assert.Contains("[index.number_of_replicas] are not available", (await places.Box.Run(2)).Error);

        places.Set("settings", "{}");
        (await places.Box.Run()).Warns("gc_deletes");
        await places.Box.Backfill(0, "--rebuild");
        Assert.Equal(["-000002"], places.Indexes());
        await places.Box.Verify();

        static (int, string) Refusal(int status, string type, string subject) =>
            (
                status,
                $$"""{ "error": { "type": "{{type}}", "reason": "{{subject}} not available when running in serverless mode" } }"""
            );
    }
}

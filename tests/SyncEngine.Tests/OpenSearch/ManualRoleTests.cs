using System.Collections.Concurrent;
using System.Text;
using System.Text.RegularExpressions;
using SyncEngine.OpenSearch.Indexes;

namespace SyncEngine.Tests.OpenSearch;

/// <summary>A proxy stands in for the security plugin: it refuses each request for which the manual's role lacks a permission.</summary>
public sealed class ManualRoleTests
{
    /// <summary>The plugin's action groups, as far as the engine's requests go.</summary>
    private static readonly Dictionary<string, string[]> Groups = new()
    {
        ["cluster_composite_ops"] = ["indices:data/write/bulk", "indices:data/read/mget", "indices:admin/aliases*"],
        ["crud"] = ["indices:data/read*", "indices:data/write*", "indices:admin/mapping/put"],
        ["create_index"] = ["indices:admin/create", "indices:admin/mapping/put"],
        ["manage_aliases"] = ["indices:admin/aliases*"],
    };

    [Fact]
    public async Task The_role_allows_every_request_but_those_that_the_manual_calls_optional()
    {
        string manual = File.ReadAllText(Shell.InRepository("docs/systems/opensearch.md"));
        var role = JsonNode.Parse(Regex.Match(manual, "```json\n([^`]*cluster_permissions[^`]*)```").Groups[1].Value);
        using var places = new OneTableIndex(
            "create table t (id integer primary key); insert into t values (1), (2)",
            "sqlite"
        );
        places.Send("PUT", places.Name);
        ConcurrentBag<string> refused = [];
        new HttpProxy(places.Box, "target").Intercept = (request, body) =>
        {
            (string[] cluster, string[] index) = ActionsOf(
                request.Method,
                request.Path.Value,
                Encoding.UTF8.GetString(body)
            );
            string? lacking = cluster.FirstOrDefault(action => !Allows(role["cluster_permissions"], action))
                ?? index.FirstOrDefault(action => !Allows(role["index_permissions"][0]["allowed_actions"], action));
            if (lacking is null)
                return Task.FromResult<(int, string)?>(null);

            refused.Add(lacking);
            return Task.FromResult<(int, string)?>(
                (
                    403,
                    $$"""{ "error": { "type": "security_exception", "reason": "no permissions for [{{lacking}}]" } }"""
                )
            );
        };

        await places.Box.Check();
        await places.Box.Run();
        await places.Box.Backfill(0, "--rebuild", "--keep-old");
        await places.Box.Backfill(0, "--rebuild");
        places.Source.Execute("delete from t where id = 1");
        await places.Box.Verify(0, "--repair");
        places.Send("DELETE", $"{places.Name}*");
        await places.Box.Check();
        await places.Box.Run();

        string optional = Regex.Match(manual, "permissions are optional.*?\n\n", RegexOptions.Singleline).Value;
        Assert.NotEmpty(refused);
        Assert.All(refused, action => Assert.Contains($"`{action}`", optional));
    }

    private static bool Allows(JsonNode granted, string action) =>
        granted
            .AsArray()
            .SelectMany(name => Groups.GetValueOrDefault((string)name) ?? [(string)name])
            .Any(pattern => WildcardPattern.Matches(pattern, action));

    /// <summary>The permissions that a request takes on the cluster and on its index. One that is not listed here is refused.</summary>
    private static (string[] Cluster, string[] Index) ActionsOf(string method, string path, string body) =>
        (method, path.Split('/')[1..]) switch
        {
            ("GET", ["_index_template"]) => (["indices:admin/index_template/get"], []),
            ("GET", ["_template"]) => (["indices:admin/template/get"], []),
            ("POST", ["_index_template", "_simulate"]) => (["indices:admin/index_template/simulate"], []),
            ("GET", ["_cluster", "health", _]) => (["cluster:monitor/health"], []),
            ("POST", ["_search", "scroll"]) => (["indices:data/read/scroll"], []),
            ("DELETE", ["_search", "scroll"]) => (["indices:data/read/scroll/clear"], []),
            ("POST", ["_aliases"]) when body.Contains("remove_index") => (
                [],
                ["indices:admin/aliases", "indices:admin/delete"]
            ),
            ("POST", ["_aliases"]) => ([], ["indices:admin/aliases"]),
            ("GET", [[not '_', ..]]) => ([], ["indices:admin/get"]),
            ("PUT", [[not '_', ..]]) => ([], ["indices:admin/create", "indices:admin/aliases"]),
            ("DELETE", [[not '_', ..]]) => ([], ["indices:admin/delete"]),
            ("PUT", [_, "_mapping"]) => ([], ["indices:admin/mapping/put"]),
            ("PUT", [_, "_settings"]) => ([], ["indices:admin/settings/update"]),
            ("POST", [_, "_refresh"]) => ([], ["indices:admin/refresh", "indices:admin/refresh[s]"]),
            (_, [_, "_search" or "_count"]) => ([], ["indices:data/read/search"]),
            ("POST", [_, "_mget"]) => (["indices:data/read/mget"], ["indices:data/read/mget[shard]"]),
            ("POST", [_, "_bulk"]) => (
                ["indices:data/write/bulk"],
                ["indices:data/write/bulk[s]", "indices:data/write/index", "indices:data/write/delete"]
            ),
            ("POST", [_, "_clone", _]) => (
                [],
                ["indices:admin/resize", "indices:monitor/stats", "indices:admin/create"]
            ),
            _ => ([$"{method} {path}"], []),
        };
}

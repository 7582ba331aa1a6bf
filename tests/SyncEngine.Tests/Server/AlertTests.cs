using System.Text.RegularExpressions;

namespace SyncEngine.Tests.Server;

/// <summary>Brings about each fault, and gives what a real worker then reports to <c>promtool</c>, as if it stayed so for a day.</summary>
public sealed class AlertTests
{
    [Fact]
    public async Task Each_alert_fires_for_its_fault_and_none_for_a_healthy_domain()
    {
        using var box = new Sandbox();
        string[] names =
        [
            "healthy",
            "failing",
            "unreachable",
            "misconfigured",
            "lagging",
            "drifted",
            "entitiesfailing",
            "paused",
            "jobswaiting",
            "slotgrowing",
            "unproved",
            "notloaded",
        ];
        (Database source, Database target) = ManyDomains.Create(box, names);
        box.Connect("distant", source);
        box.Connect("stuck", target);
        box.Edit("domains/unreachable/source.json", json => json["connection"] = "distant");
        box.Edit("domains/slotgrowing/source.json", json => json["capture"] = "log");
        ManyDomains.Add(box, "lagging", "0 4 1 1 *", "stuck");
        ManyDomains.Add(box, "jobswaiting", null, "stuck");
        await box.Run(0, names[..^1]);
        await box.Verify(0, names[..^2]);

        target.Execute(
            "drop table failing; delete from drifted where id = 5; alter table entitiesfailing add check (n = 0)"
        );
        source.Execute("update entitiesfailing set n = 1, updated_at = now() where id = 1");
        await box.Run(2, "failing", "entitiesfailing");
        await box.Verify(3, "drifted");
        (await box.Cli("pause", "paused", "slotgrowing")).Expect(0);
        source.Execute("create table filler as select repeat('x', 1000) from generate_series(1, 3000)");
        StatusAccuracyTests.Age(source, "2 years", "lagging");
        box.Write("domains/misconfigured/target.json", "{ \"tabels\": [] }");
        new TcpProxy(box, "stuck").OnSend = _ => new TaskCompletionSource<Wire>().Task;
        box.Connection("stuck")["ConnectionString"] = $"{box.Connection("stuck")["ConnectionString"]};Timeout=300";
        var distant = new TcpProxy(box, "distant");
        Served worker = await Served.Start(box);
        Func<string> stuck = worker.Job("run", domain: "jobswaiting");
        await TestRun.Eventually(() => stuck() == "running", "a job hangs");
        worker.Job("backfill", domain: "jobswaiting");
        await TestRun.Eventually(() => (string)worker.Domain("unreachable")["state"] == "ok", "it has been read");
        distant.OnSend = _ => Task.FromResult(Wire.DropRequest);
        await TestRun.Eventually(
            () =>
                worker
                    .Get("/sync/v1/domains")
                    .Json["domains"]
                    .AsArray()
                    .Count(domain => (string)domain["state"] == "unreachable") == 1,
            "only it is unreachable"
        );

        // No test can afford five gigabytes of log.
        string rules = File.ReadAllText(Shell.InRepository("docker/examples/alerts.yaml"));
        box.Write("alerts.yaml", rules.Replace("5 * 1024 ^ 3", "2 * 1024 ^ 2"));
        string[] alerts = [.. Regex.Matches(rules, @"alert: SyncEngine(\w+)").Select(match => match.Groups[1].Value)];
        JsonObject[] scraped =
        [
            .. from line in Regex.Matches(
                worker.Get("/metrics").Text,
                @"^(syncengine_\w+\{.*\}) (\S+)",
                RegexOptions.Multiline
            )
            select Series(line.Groups[1].Value, line.Groups[2].Value),
        ];
        JsonObject[] expectations =
        [
            .. from alert in alerts.Except(["Down"])
            select Expect(
                $"count(ALERTS{{alertstate='firing', alertname='SyncEngine{alert}', domain='{alert.ToLowerInvariant()}'}})",
                1
            ),
            Expect("count(ALERTS{domain='healthy'} or ALERTS{alertname='SyncEngineDown'}) or vector(0)", 0),
        ];
        JsonArray cases =
        [
            Case([.. scraped, Series("up{job=\"syncengine\"}", "1")], expectations),
            Case(
                [Series("up{job=\"syncengine\"}", "0")],
                [Expect("count(ALERTS{alertstate='firing', alertname='SyncEngineDown'})", 1)]
            ),
        ];
        var suite = new JsonObject
        {
            ["rule_files"] = new JsonArray("alerts.yaml"),
            ["evaluation_interval"] = "4m",
            ["tests"] = cases,
        };
        Assert.Contains(
            "SUCCESS",
            Shell.Run(
                Shell.InRepository("tests/servers/promtool"),
                ["test", "rules", box.Write("test.yaml", suite.ToJsonString())]
            )
        );

        static JsonObject Series(string name, string value) =>
            new() { ["series"] = name, ["values"] = $"{value}+0x380" };

        static JsonObject Case(JsonObject[] series, JsonObject[] expected) =>
            new()
            {
                ["interval"] = "4m",
                ["input_series"] = new JsonArray(series),
                ["promql_expr_test"] = new JsonArray(expected),
            };

        static JsonObject Expect(string query, int value) =>
            new()
            {
                ["expr"] = query,
                ["eval_time"] = "25h",
                ["exp_samples"] = new JsonArray(new JsonObject { ["labels"] = "{}", ["value"] = value }),
            };
    }
}

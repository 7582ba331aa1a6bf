namespace SyncEngine.Tests.Server;

public sealed class FairnessTests : IDisposable
{
    private const string EverySecond = "* * * * * ?",
        Yearly = "0 4 1 1 *";

    private readonly Sandbox _box = new();

    [Fact]
    public async Task Work_that_waits_for_a_backfill_holds_up_no_other_domain()
    {
        (Database source, Database target) = ManyDomains.Create(_box, ["busy", "other"], EverySecond, rows: 400);
        await _box.Run();
        _box.Settings["MaxJobs"] = 1;
        Served worker = await Served.Start(_box);
        Func<string> backfill = worker.Job("backfill", """{ "maxRate": 1 }""", "busy");
        await TestRun.Eventually(
            () => source.Count("data_sync_control where kind = 'backfill'") == 1,
            "the backfill begins"
        );
        Func<string>[] waiting = [worker.Job("run", domain: "busy"), worker.Job("errors/retry", domain: "busy")];
        worker.Job("keys", """{ "ids": [1] }""", "busy");

        await Arrives(source, target, "other");
        Assert.Equal(("running", "waiting", "waiting"), (backfill(), waiting[0](), waiting[1]()));
        Assert.InRange(worker.Metric("jobs_waiting", "busy"), 2, 4);
        Assert.Equal(400, worker.Metric("scan_size", "busy"));

        Assert.Equal(3, worker.Post("/sync/v1/domains/busy/cancel").Expect(200).Json["cancelled"].AsArray().Count);
        await Arrives(source, target, "busy");
        await TestRun.Eventually(
            () => source.Count("data_sync_state where state_name like 'checkpoint/%'") == 0,
            "the backfill is dropped"
        );
        Assert.Equal(("cancelled", "ok"), (backfill(), (string)worker.Domain("busy")["state"]));
    }

    [Fact]
    public async Task Targets_that_hang_hold_up_no_other_domain_nor_its_edits()
    {
        string[] hung = ["a", "b", "c", "d", "e", "f"];
        (Database source, Database target) = ManyDomains.Create(_box, [.. hung, "other"], EverySecond);
        _box.Connect("distant", target);
        Array.ForEach(hung, name => ManyDomains.Add(_box, name, EverySecond, "distant"));
        await _box.Run();
        int stuck = 0;
        new TcpProxy(_box, "distant").OnSend = _ =>
        {
            Interlocked.Increment(ref stuck);
            return new TaskCompletionSource<Wire>().Task;
        };
        _box.Connection("distant")["ConnectionString"] =
            $"{_box.Connection("distant")["ConnectionString"]};Timeout=300";
        Served worker = await Served.Start(_box);
        await TestRun.Eventually(() => stuck >= hung.Length, "all six hang");
        await Arrives(source, target, "other");

        ManyDomains.Add(_box, "a", Yearly, "distant");
        source.Execute("create table added as select * from other; alter table added add primary key (id)");
        target.Execute("create table added (like other including all)");
        ManyDomains.Add(_box, "added", Yearly);
        await TestRun.Eventually(
            () => target.Count("added") == 20,
            "a new domain loads at once, whatever its schedule"
        );
        worker.Process.Signal("TERM");
        (await worker.Process.Ended()).Expect(0);
    }

    [Theory]
    [InlineData("KILL")]
    [InlineData("TERM")]
    public async Task Accepted_work_outlives_a_restart(string signal)
    {
        (Database source, Database target) = ManyDomains.Create(_box, ["orders"]);
        await _box.Run();
        source.Execute("update orders set n = 7");
        Gate gate = new TcpProxy(_box, "target").HoldAt("PGCOPY");
        Served first = await Served.Start(_box);
        first.Job("backfill", """{ "shards": 2 }""");
        await gate.Reached;
        string run = (string)first.Post("/sync/v1/domains/orders/run").Json["job"];
        Assert.Equal(run, (string)first.Post("/sync/v1/domains/orders/run").Json["job"]);
        first.Process.Signal(signal);
        await first.Process.Ended();
        gate.Open();

        Served second = await Served.Start(_box);
        await TestRun.Eventually(() => second.Domain()["jobs"].AsArray().Count == 0, "the jobs end");
        Assert.Equal(
            ["run completed", "backfill completed"],
            second
                .Get("/sync/v1/domains/orders/jobs")
                .Json["jobs"]
                .AsArray()
                .Select(job => $"{job["kind"]} {job["state"]}")
        );
        Assert.Equal((20, "ok"), (target.Count("orders where n = 7"), (string)second.Domain()["state"]));
    }

    [Fact]
    public async Task Fifty_domains_all_keep_running_within_the_stated_connections()
    {
        string[] names = [.. Enumerable.Range(1, 50).Select(number => $"d{number}")];
        (Database source, Database target) = ManyDomains.Create(_box, names, "0/10 * * * * ?");
        _box.Connection("source")["ConnectionString"] = $"{source.ConnectionString};Application Name=fleet";
        Served worker = await Served.Start(_box);
        int most = 0;
        await Until(() =>
            target.Count(
                string.Join(" union all ", names.Select(name => $"select 1 from {name}")).Insert(0, "(") + ") loaded"
            ) == 1000
        );
        source.Execute(
            string.Concat(names.Select(name => $"update {name} set n = 1, updated_at = now() where id = 1;"))
        );
        await Until(() => names.All(name => target.Count($"{name} where n = 1") == 1));
        Assert.All(worker.Get("/sync/v1/domains").Json["domains"].AsArray(), domain =>
            Assert.Empty(domain["failures"].AsArray())
        );

        // Twelve work items with a lock and one read each, and the status board's four.
        Assert.InRange(most, 1, (12 * 3) + 4);
        TestContext.Current.SendDiagnosticMessage($"Fifty domains used at most {most} connections to the source.");

        Task Until(Func<bool> condition) =>
            TestRun.Eventually(
                () =>
                {
                    most = Math.Max(most, source.Count("pg_stat_activity where application_name = 'fleet'"));
                    Thread.Sleep(100);
                    return condition();
                },
                "every domain has run",
                seconds: 120
            );
    }

    public void Dispose() => _box.Dispose();

    private static Task Arrives(Database source, Database target, string name)
    {
        source.Execute($"update {name} set n = 1, updated_at = now() where id = 1");
        return TestRun.Eventually(() => target.Count($"{name} where n = 1") == 1, $"a change of {name} arrives");
    }
}

namespace SyncEngine.Tests.Upgrade;

/// <summary>The engine goes on from what release 0.2.0 stored. The tests share one restore, and each has domains of its own.</summary>
[Collection(Release020State.Collection)]
public sealed class Release020Tests(Release020State state) : IClassFixture<Release020State>, IDisposable
{
    /// <summary>The target holds a wrong value for this entity. Nothing marks it, so only a reload or a refresh would repair it.</summary>
    private const int Tampered = 11;

    /// <summary>The same, for an entity that a stopped scan has yet to reach.</summary>
    private const int TamperedAhead = 31;

    private const int Entities = 40;

    private readonly Sandbox _box = new();

    private NamedDatabase Source => state.Source;

    [Fact]
    public async Task A_run_loads_only_what_changed_was_requested_or_had_failed()
    {
        state.SetUp(_box, "orders");
        string audit = (string)Stored("orders", "scan/audit")["due_from"];
        JsonNode status = await _box.Status();
        Assert.Equal((DateTime)Stored("orders", "proof")["proved_at"], (DateTime)status["provedAt"]);
        Assert.Equal((2, true), ((int)status["openErrors"], (bool)status["hasRequests"]));
        Assert.Equal("audit", (string)status["coverage"][0]["deletes"]);

        // 10 has changed, and 20, 22 and 23 were requested. Of the failed entities, 3 now loads and 4 does not.
        Assert.Equal((5, 0, 1), (await RunWithoutRefresh("orders", exitCode: 3)).Counts);
        Assert.Equal(2, (int)Assert.Single(await _box.Errors())["attempts"]);
        Assert.Equal([4, Tampered], Differing("orders"));
        Assert.Equal((string)status["provedAt"], (string)(await _box.Status())["provedAt"]);
        Assert.Equal(audit, (string)Stored("orders", "scan/audit")["due_from"]);

        // A backfill deletes an extra row only from a table on which the engine has a stored claim.
        state.Target.Execute("insert into orders values (99, 1)");
        Assert.Equal(1, (await _box.Backfill(3)).Counts.Deleted);
    }

    [Fact]
    public async Task A_slot_is_read_on_from_where_it_was_left()
    {
        state.SetUp(_box, "published");
        Source.Execute("update published set quantity = 2 where id = 10; delete from published where id = 12");

        Assert.Equal((1, 1, 0), (await RunWithoutRefresh("published")).Counts);
        Assert.Equal((0, 0, 0), (await RunWithoutRefresh("published")).Counts);
        Assert.Equal([Tampered], Differing("published"));

        // 35 is a recorded witness, so the engine notices that the target has lost it, and refreshes.
        state.Target.Execute("delete from published where id = 35");
        Assert.Equal((2, 0, 0), (await _box.Run()).Counts);
    }

    [Fact]
    public async Task A_stopped_first_load_resumes()
    {
        state.SetUp(_box, "first_load");
        int done = (int)Stored("first_load", "checkpoint/full")["done"];
        JsonNode status = await _box.Status();
        Assert.Null(status["watermark"]);
        Assert.Equal(done, (int)status["backfills"][0]["done"]);

        Assert.Equal((Entities - done, 0, 0), (await RunWithoutRefresh("first_load")).Counts);
        Assert.Empty(Differing("first_load"));
    }

    [Fact]
    public async Task A_stopped_refresh_resumes_and_keeps_what_it_could_not_repair()
    {
        state.SetUp(_box, "refreshing");
        Assert.Equal("the target was lost or replaced", (string)(await _box.Status())["staleBecause"]);

        Assert.Equal((1, 0, 0), (await _box.Run()).Counts);

        Assert.Equal([2, Tampered], Differing("refreshing"));
        JsonNode status = await _box.Status();
        Assert.Equal((null, 1), ((string?)status["staleBecause"], (int)status["drifted"]));
    }

    [Fact]
    public async Task A_stopped_verification_resumes_with_the_keys_that_it_had_queued()
    {
        state.SetUp(_box, "verifying");
        JsonNode sample = (await _box.Status())["lastVerify"]["samples"][0];
        Assert.Equal("verifying[2].quantity", (string)sample["fields"][0]["field"]);

        Outcome resumed = await _box.Verify(3);

        // Entity 2 was queued. The tampered entity is behind the checkpoint, and so is not compared again.
        Assert.Equal(
            ["""{"id": 2}""", $$"""{"id": {{TamperedAhead}}}"""],
            resumed.Json["samples"].AsArray().Select(found => (string)found["key"]).Order(StringComparer.Ordinal)
        );
    }

    [Fact]
    public async Task An_index_is_kept_and_its_stopped_rebuild_resumes()
    {
        const string Alias = $"{Release020State.Prefix}_products";
        state.SetUp(_box, "products");
        int done = (int)Stored("products", "checkpoint/rebuild")["done"];
        Assert.Equal((0, 0, 0), (await RunWithoutRefresh("products")).Counts);

        Assert.Equal((Entities - done, 0, 0), (await _box.Backfill(0, "--rebuild")).Counts);

        // Entity 2 changed after the rebuild had passed it, and only the rebuild's journal names it.
        JsonNode document = state.Search.Send("GET", $"{Alias}/_doc/2");
        Assert.Equal(($"{Alias}-000002", 2), ((string)document["_index"], (int)document["_source"]["quantity"]));
        Assert.Null((await _box.Status())["staleBecause"]);
        Assert.Equal((0, 0, 0), (await _box.Verify()).Differences);
    }

    [Fact]
    public async Task A_proof_that_is_stored_in_parts_is_read_whole()
    {
        state.SetUp(_box, "drifted");
        Assert.Equal("+2", state.Entry("drifted", "proof"));
        Assert.Equal(200, (int)(await _box.Status())["drifted"]);

        // A run compares the listed keys again.
        state.Target.Execute("update drifted set quantity = 2 where id between 101 and 190");
        Outcome run = await RunWithoutRefresh("drifted", warning: "left 110 entities different");

        Assert.Equal((0, 0, 0), run.Counts);
    }

    [Fact]
    public async Task A_pause_and_a_failure_stand_until_the_domain_is_resumed()
    {
        state.SetUp(_box, "paused");
        JsonNode status = await _box.Status();
        Assert.Equal(state.Entry("paused", "paused_at"), $"{(DateTime)status["pausedAt"]:O}");
        JsonNode failure = Assert.Single(status["failures"].AsArray());
        Assert.Equal((DateTime)Stored("paused", "failure/run")["at"], (DateTime)failure["at"]);
        Assert.Contains("no_such_database", (string)failure["message"]);
        await _box.Run(4);

        (await _box.Cli("resume")).Expect(0);

        Assert.Equal((1, 0, 0), (await RunWithoutRefresh("paused")).Counts);
        Assert.Equal("ok", (string)(await _box.Status())["state"]);
        Assert.Equal([Tampered], Differing("paused"));
    }

    [Theory]
    [InlineData("stale", "stale.note is no longer synced")]
    [InlineData("remapped", "keep their old form until `syncengine backfill`.")]
    public async Task A_domain_that_awaits_a_manual_refresh_stays_stale(string domain, string warning)
    {
        state.SetUp(_box, domain);
        string reason = (string)Stored(domain, "binding")["due"]["reason"];

        Assert.Equal((0, 0, 0), (await RunWithoutRefresh(domain, warning: warning)).Counts);

        Assert.Equal(reason, (string)(await _box.Status())["staleBecause"]);
    }

    [Fact]
    public async Task A_worker_takes_over_the_schedule_the_stream_and_the_jobs_of_the_cluster()
    {
        const string Schedule = "sync_qrtz_triggers where trigger_name = 'Run schedule'";
        state.SetUp(_box, "scheduled", "streamed", "queued");
        string scheduledSince = Source.Value($"select start_time from {Schedule}");
        string lastFired = Source.Value($"select prev_fire_time from {Schedule}");
        string lastRun = Source.Value("select max(data_sync_id) from data_sync_control");
        int done = (int)Stored("queued", "checkpoint/range")["done"];
        Source.Execute("update streamed set quantity = 2 where id = 10");

        Served worker = await Served.Start(_box);

        // Newest first: the job that waited, the one that died with its worker, and two that had ended.
        IEnumerable<string> Jobs() =>
            worker
                .Get("/sync/v1/domains/queued/jobs")
                .Expect(200)
                .Json["jobs"]
                .AsArray()
                .Select(job => $"{job["kind"]} {job["state"]}");
        string[] ended = ["backfill completed", "backfill completed", "backfill cancelled", "verify completed"];
        await TestRun.Eventually(() => Jobs().SequenceEqual(ended), "the open jobs are completed");

        // A worker also runs a lagging domain unasked, so only the trigger's row shows that the schedule has fired.
        await TestRun.Eventually(
            () => Source.Count($"{Schedule} and prev_fire_time > {lastFired}") == 1,
            "the schedule fires"
        );
        await TestRun.Eventually(() => Differing("scheduled") is [Tampered], "the change is loaded");
        await TestRun.Eventually(() => Differing("streamed") is [Tampered], "the stream reads the slot");
        Assert.Empty(Differing("queued"));
        Assert.Equal(
            [$"{Entities - done}", "3"],
            Source.Rows(
                $"select written from data_sync_control where domain = 'queued' and data_sync_id > {lastRun} order by data_sync_id"
            )
        );

        // A trigger that had been replaced would have a new start.
        Assert.Equal(scheduledSince, Source.Value($"select start_time from {Schedule}"));
        Assert.DoesNotContain("error: ", worker.Process.ErrorSoFar);
        worker.Process.Signal("TERM");
        (await worker.Process.Ended()).Expect(0);
    }

    public void Dispose() => _box.Dispose();

    private JsonNode Stored(string domain, string name) => JsonNode.Parse(state.Entry(domain, name));

    /// <summary>Runs a domain, and checks that its epoch stays. Any change that the engine finds in a binding begins a new one.</summary>
    /// <param name="warning">Part of a warning that the run has to give; null if it must give none.</param>
    private async Task<Outcome> RunWithoutRefresh(string domain, int exitCode = 0, string? warning = null)
    {
        string epoch = (string)Stored(domain, "binding")["epoch"];
        Outcome run = await _box.Run(exitCode, domain);
        Assert.Equal(epoch, (string)Stored(domain, "binding")["epoch"]);

        // The sandbox lacks the other tests' domains, so the run also warns of their slots.
        string[] warnings =
        [
            .. run.Json["warnings"].AsArray().GetValues<string>().Where(text => !text.Contains("has no folder here")),
        ];
        if (warning is null)
            Assert.Empty(warnings);
        else
            Assert.Contains(warning, string.Join('\n', warnings));
        return run;
    }

    /// <summary>The keys of the rows that are not the same in the source and the target.</summary>
    private int[] Differing(string table)
    {
        string query = $"select id, quantity from {table}";
        HashSet<string> rows = [.. Source.Rows(query)];
        rows.SymmetricExceptWith(state.Target.Rows(query));
        return [.. rows.Select(row => int.Parse(row.Split('|')[0])).Distinct().Order()];
    }
}

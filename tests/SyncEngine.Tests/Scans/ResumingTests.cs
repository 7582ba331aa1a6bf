namespace SyncEngine.Tests.Scans;

/// <summary>A scan that was stopped goes on from its checkpoint, with no command but the usual one.</summary>
public sealed class ResumingTests : IDisposable
{
    private readonly Shop _shop = new(orders: SlowScan.Orders);

    [Fact]
    public async Task A_refresh_resumes_and_proves_the_time_at_which_it_began()
    {
        await _shop.Box.Run();
        _shop.Convert();
        int done = await StopAfterSome("scan/refresh", "run");
        DateTimeOffset stopped = DateTimeOffset.UtcNow;
        JsonNode status = await _shop.Box.Status();
        Assert.Equal(
            ("stale", "refresh", done),
            ((string)status["state"], (string)status["scans"][0]["part"], (int)status["scans"][0]["done"])
        );

        Assert.Contains($"resuming after {done}", (await _shop.Box.Run()).WarnsOfNothing().Error);
        _shop.AssertInSync();
        status = await _shop.Box.Status();
        Assert.Equal(("ok", 0), ((string)status["state"], status["scans"].AsArray().Count));
        Assert.True((DateTimeOffset)status["provedAt"] < stopped);
    }

    [Fact]
    public async Task A_rewrite_while_a_refresh_is_stopped_reaches_what_it_had_passed()
    {
        await _shop.Box.Run();
        _shop.Convert();
        await StopAfterSome("scan/refresh", "run");
        _shop.Change("alter table orders alter status type text using 'again'");

        (await _shop.Box.Run()).WarnsOfNothing();
        _shop.AssertInSync();
    }

    [Theory]
    [InlineData("checkpoint/full", 0)]
    [InlineData("checkpoint/range", 200, "--to-key", "1000")]
    public async Task A_plain_run_resumes_a_backfill(string scan, int outside, params string[] options)
    {
        await _shop.Box.Run();
        _shop.Change("update orders set status = 'unseen'");
        int done = await StopAfterSome(scan, ["backfill", .. options]);

        Assert.Equal(SlowScan.Orders - outside - done, (await _shop.Box.Run()).Counts.Written);
        Assert.Equal(outside, _shop.Target.Count("t_orders where status <> 'unseen'"));
        Assert.Empty((await _shop.Box.Status())["backfills"].AsArray());
    }

    [Fact]
    public async Task A_verification_resumes_with_the_differences_that_it_had_found()
    {
        await _shop.Box.Run();
        _shop.Change("update orders set status = 'unseen' where order_id in (1, 1100)");
        int done = await StopAfterSome("scan/verify", "verify");

        Outcome outcome = (await _shop.Box.Verify(3)).Warns("stopped", $"{done}");
        Assert.Equal(((0, 2, 0), SlowScan.Orders), (outcome.Differences, (int)outcome.Json["checked"]));
        (await _shop.Box.Verify(3)).WarnsOfNothing();
    }

    [Fact]
    public async Task A_delete_that_was_held_back_is_made_by_the_run_that_resumes()
    {
        await _shop.Box.Run();
        _shop.Change("delete from lines where order_id = 1");
        await StopAfterSome("checkpoint/full", "backfill");
        Assert.Equal(2, _shop.Target.Count("t_lines where order_id = 1"));

        await _shop.Box.Run();
        _shop.AssertInSync();
    }

    public void Dispose() => _shop.Dispose();

    /// <returns>How many entities its checkpoint has passed.</returns>
    private async Task<int> StopAfterSome(string scan, params string[] command)
    {
        _shop.SlowDown();
        Worker worker = _shop.Box.Start(command);
        await _shop.Reaches(scan, 4);
        await worker.Stop();
        _shop.SpeedUp();
        await TestRun.Eventually(
            () =>
                _shop.Source.Count(
                    "pg_locks l join pg_database d on d.oid = l.database where locktype = 'advisory' and datname = current_database()"
                ) == 0,
            "the server has noticed"
        );
        return _shop.Done(scan);
    }
}

namespace SyncEngine.Tests.Model;

/// <summary>Syncs by a real <c>syncengine serve</c>, which is started again after each kill.</summary>
public sealed class ServeSyncer(Sandbox box, ModelSource source, Invariants invariants, History history) : ISyncer
{
    private const string Domains = "/sync/v1/domains";

    /// <summary>More than the schedule's second, and than <c>RetryFor</c>.</summary>
    private static readonly TimeSpan Turn = TimeSpan.FromSeconds(1.3);

    /// <summary>A stream that has failed pauses for five seconds, and sends nothing meanwhile.</summary>
    private static readonly TimeSpan LongestSilence = TimeSpan.FromSeconds(8);

    /// <summary>The worker is killed before optimizing its code would pay.</summary>
    private static readonly Dictionary<string, string> ShortLived = new() { ["DOTNET_TC_CallCountThreshold"] = "ffff" };

    private Served? _served;
    private string _status = "";
    private volatile bool _wasKilled;

    /// <summary>Where in the log the latest step began.</summary>
    private int _stepStart;

    public string Output => $"{string.Join('\n', Log.Split('\n').TakeLast(40))}\nStatus: {_status}";

    private string Log => _served?.Process.ErrorSoFar ?? "";

    public async Task StartAsync()
    {
        _served = await Served.Start(box, environment: ShortLived);
        (_wasKilled, _stepStart) = (false, 0);
        history.Add("serve listens");
    }

    public async Task SyncAsync(Kind kind, FaultInjector? trap)
    {
        _stepStart = Log.Length;
        if (trap is null)
            return;

        await TestRun.Eventually(Within(LongestSilence, () => trap.Seen > 0), "the worker works");
        await Task.WhenAny(trap.Sprung, Task.Delay(Turn));
        if (trap is { HasSprung: true, Lasts: true })
            await Task.Delay(Turn);
        await trap.DisarmAsync();

        AssertAlive();
        if (_wasKilled)
            await WhileStoppedAsync(() => { });
    }

    public void Kill()
    {
        _wasKilled = true;
        _served.Process.Kill();
    }

    public async Task WhileStoppedAsync(Action change)
    {
        Kill();
        await _served.Process.Ended();
        change();
        await StartAsync();
    }

    public async Task EditAsync(string domain, Action edit)
    {
        int start = Log.Length;
        edit();
        await UntilAsync(() => Log[start..].Contains($"{domain}: loaded its files"), "the worker loads the edit");

        // A run under the former files may have begun just now, and must not pass for a later one.
        await Task.Delay(Turn / 2);
    }

    public Task ExpectRefusalAsync(string words) =>
        UntilAsync(
            () => !Status().All(IsOk) && (_status.Contains(words) || Log[_stepStart..].Contains(words)),
            $"the state is not ok, and the worker names {words}"
        );

    public Task ExpectErrorsAsync(List<string> orders, Func<List<string>> recorded) =>
        UntilAsync(() => recorded().SequenceEqual(orders), $"the error table holds {string.Join(", ", orders)}");

    public async Task SettleAsync()
    {
        DateTimeOffset lastChange = source.Now;
        List<Func<string>>? repairs = null;
        await UntilAsync(ClaimsSuccess, "every domain is ok, with a watermark after the last change");
        invariants.AssertInSync();

        // The next strike could hit a repair that is still under way, and a failed repair stands until another one succeeds.
        await UntilAsync(
            () => repairs?.TrueForAll(state => state() is not ("waiting" or "running")) != false,
            "the repairs end"
        );

        bool ClaimsSuccess()
        {
            JsonArray domains = Status();
            if (!domains.All(domain => (DateTimeOffset?)domain["watermark"] > lastChange))
                return false;
            if (domains.All(IsOk))
                return true;

            if (repairs is null && invariants.OnlySparedDiffer)
                repairs = Repair(domains);
            return false;
        }
    }

    private static bool IsOk(JsonNode domain) => (string)domain["state"] == "ok";

    private static Func<bool> Within(TimeSpan time, Func<bool> condition)
    {
        DateTime end = DateTime.UtcNow + time;
        return () => condition() || DateTime.UtcNow > end;
    }

    private JsonArray Status()
    {
        _status = _served.Get(Domains).Expect(200).Text;
        return JsonNode.Parse(_status)["domains"].AsArray();
    }

    /// <returns>For each job, a function that gives its state.</returns>
    private List<Func<string>> Repair(JsonArray domains)
    {
        history.Add("verify --repair");
        return [.. domains.Select(domain => _served.Job("verify", """{ "repair": true }""", (string)domain["domain"]))];
    }

    /// <summary>Asks seldom, since each question takes time from the worker.</summary>
    private async Task UntilAsync(Func<bool> condition, string what)
    {
        DateTime end = DateTime.UtcNow.AddMinutes(2);
        while (!condition())
        {
            AssertAlive();
            Assert.True(DateTime.UtcNow < end, $"Timed out waiting until {what}.");
            await Task.Delay(150);
        }
    }

    private void AssertAlive()
    {
        Assert.True(_wasKilled || !_served.Process.HasExited, "The worker ended by itself.");
        Assert.DoesNotContain("defect", Log);
    }
}

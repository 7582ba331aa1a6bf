using Npgsql;

namespace SyncEngine.Tests.Upgrade;

/// <summary>Guards the names in stored state: those of the entries, of the queues, and of the JSON members in both.</summary>
[Collection(Release020State.Collection)]
public sealed class Release020NameTests(Release020State state) : IClassFixture<Release020State>, IDisposable
{
    private const string RecordedValues = """
        select state_name, state_value from data_sync_state union all select queue_name, selectors from data_sync_queue
        """;

    // A checkpoint is deleted when its scan ends, so triggers keep a copy of all that is written.
    // A recorded job keeps its options as the text that the release wrote, so only new jobs count.
    private const string KeepWrittenValues = """
        create table written (name text, value text);
        create table recorded_items as select item_id from data_sync_queue;
        create function keep_state() returns trigger language plpgsql as $$
            begin insert into written values (new.state_name, new.state_value); return new; end $$;
        create function keep_item() returns trigger language plpgsql as $$
            begin
                insert into written select new.queue_name, new.selectors where new.item_id not in (table recorded_items);
                return new;
            end $$;
        create trigger keep after insert or update on data_sync_state for each row execute function keep_state();
        create trigger keep after insert or update on data_sync_queue for each row execute function keep_item()
        """;

    private readonly Sandbox _box = new();

    [Fact]
    public async Task Every_name_that_release_0_2_0_stored_is_still_stored()
    {
        state.SetUp(_box);
        HashSet<string> recorded = NamesIn(RecordedValues);
        state.Source.Execute(KeepWrittenValues);

        await RewriteWithCommands();
        await RewriteWithWorker();

        // These two are written only once, when the control tables and the slot are created.
        string[] lost = [.. recorded.Except(NamesIn("table written")).Except(["format", "log_name"]).Order()];
        Assert.True(lost is [], $"No longer stored: {string.Join(", ", lost)}");
    }

    public void Dispose() => _box.Dispose();

    /// <summary>Every path in a value, as in <c>binding.claims[].store</c>. JSON inside a string counts too.</summary>
    private static IEnumerable<string> Paths(string text, string path) =>
        text is ['{' or '[', ..] ? Paths(JsonNode.Parse(text), path) : [path];

    private static IEnumerable<string> Paths(JsonNode? json, string path) =>
        json switch
        {
            JsonObject members => members
                .SelectMany(member => Paths(member.Value, $"{path}.{member.Key}"))
                .Append(path),
            JsonArray items => items.SelectMany(item => Paths(item, $"{path}[]")).Append(path),
            JsonValue value when value.TryGetValue(out string? text) => Paths(text, path),
            _ => [path],
        };

    /// <summary>Leaves out the parts of a long value, which are not JSON by themselves.</summary>
    private HashSet<string> NamesIn(string query) =>
        [
            .. from row in state.Source.Rows(query)
            let columns = row.Split('|', 2)
            where !columns[0].Contains('+')
            from path in Paths(columns[1], columns[0])
            select path,
        ];

    private async Task RewriteWithCommands()
    {
        (await _box.Cli("resume", "paused")).Expect(0);
        string target = (string)_box.Connection("target")["ConnectionString"];
        _box.Connection("target")["ConnectionString"] = $"{TestRun.Servers.Postgres};Database=no_such_database";
        Assert.NotEqual(0, (await _box.Cli("run", "paused")).ExitCode);
        _box.Connection("target")["ConnectionString"] = target;
        (await _box.Cli("pause", "paused")).Expect(0);

        await _box.Run(0, "products", "--keys", "2");
        await _box.Backfill(0, "products", "--rebuild");
        await _box.Verify(3, "verifying");

        // The binding of the first load was recorded with an empty target.
        state.Target.Execute("truncate scheduled");
        await _box.Run(0, "scheduled");

        // A backfill begins the audit anew, and an open transaction holds the watermark back.
        await _box.Backfill(3, "orders");
        await using var open = new NpgsqlConnection($"{state.Source.ConnectionString};Pooling=false");
        await open.OpenAsync();
        await using var begin = new NpgsqlCommand("begin; select 1", open);
        await begin.ExecuteNonQueryAsync();
        await _box.Run(3, "orders", "first_load", "refreshing", "remapped", "stale", "published");
    }

    private async Task RewriteWithWorker()
    {
        Served worker = await Served.Start(_box);
        await worker.Finish("backfill", body: """{"fromKey": 1, "toKey": 2}""", domain: "queued");
        await worker.Finish("verify", domain: "queued");
        await worker.Finish("keys", body: """{"ids": [1]}""", domain: "queued");
        worker.Post("/sync/v1/domains/queued/cancel").Expect(200);
    }
}

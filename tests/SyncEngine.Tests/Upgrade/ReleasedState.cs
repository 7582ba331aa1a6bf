namespace SyncEngine.Tests.Upgrade;

/// <summary>
/// The deployment in <c>tests/fixtures/format-1</c>, restored on the test servers. Its README says what each domain holds.
/// The names of its databases and indexes are fixed, so only one can exist at a time.
/// </summary>
internal sealed class ReleasedState : IDisposable
{
    private const int Entities = 60;

    /// <summary>An entity that is spoilt in every target. Nothing marks it, so only a wholesale load would repair it.</summary>
    private const int Tampered = 25;

    private const int TamperedQuantity = 999;

    private static readonly FixtureFolder Fixture = new("format-1");
    private static readonly string[] Indexed = ["products", "first_load"];

    private static readonly Dictionary<string, string[]> Tables = new()
    {
        ["orders"] = ["orders", "lines"],
        ["streamed"] = ["streamed"],
        ["reloaded"] = ["reloaded"],
        ["scheduled"] = ["scheduled"],
    };

    private readonly JsonNode _ingredients = Recorded("ingredients.json");
    private readonly Database _sqliteSource;
    private readonly Database _sqliteTarget;
    private readonly SearchIndex _search;

    public ReleasedState()
    {
        try
        {
            Box.Settings["Parallelism"] = 1;
            Fixture.CopyDomains(Box);
            Source = RestorePostgres("source");
            Target = RestorePostgres("target");
            _sqliteSource = RestoreSqlite("sqlite_source");
            _sqliteTarget = RestoreSqlite("sqlite_target");
            _search = Box.ConnectSearch();
            foreach (string domain in Indexed)
            {
                _search.SendRaw("DELETE", $"{Alias(domain)}-*");
                Fixture.RestoreIndex(_search, domain);
            }

            (string recordedLog, string restoredLog) = RestoreSlot();
            foreach (string domain in Tables.Keys.Concat(Indexed))
            {
                bool logged = domain == "streamed";
                Substitute(
                    domain,
                    Format1.Identity(logged ? recordedLog : Format1.Polled, Texts(_ingredients["targets"][domain])),
                    Format1.Identity(logged ? restoredLog : Format1.Polled, TargetIds(domain))
                );
            }

            Tamper();
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public Sandbox Box { get; } = new();

    public NamedDatabase Source { get; }

    public NamedDatabase Target { get; }

    public string Slot => (string)_ingredients["slot"];

    public static JsonNode Recorded(string file) => Fixture.Recorded(file);

    /// <summary>How many entities the domain's stopped backfill has yet to load.</summary>
    public int Remainder(string domain) => Entities - (int)JsonNode.Parse(State(domain, "checkpoint/full"))["done"];

    public void ChangeSource(string domain, string sql)
    {
        if (domain == "notes")
            _sqliteSource.Execute(sql);
        else
            Source.Execute(sql);
    }

    /// <summary>The one index behind the domain's alias.</summary>
    public JsonNode Index(string domain) =>
        Assert.Single(_search.Send("GET", $"{Alias(domain)}?flat_settings=true").AsObject()).Value;

    public long Version(string domain, int id) => (long)_search.Send("GET", $"{Alias(domain)}/_doc/{id}")["_version"];

    /// <summary>Every entity equals the source's, but for the tampered one, which is still as it was left.</summary>
    public void AssertInSyncButForTampered(string domain)
    {
        // What the transforms make of a row is worked out here in SQL.
        (string expected, string stored) = domain switch
        {
            "orders" => (", quantity * 2 + (select count(*) from lines where lines.id = orders.id)", ", total"),
            "notes" => (", quantity * 2", ", total"),
            _ => ("", ""),
        };
        string quantity = $"case id when {Tampered} then {TamperedQuantity} else quantity end";
        string inSource = $"select id, {quantity}{expected} from {domain} order by id";
        string inTarget = $"select id, quantity{stored} from {domain} order by id";
        if (domain == "notes")
            Assert.Equal(_sqliteSource.Rows(inSource), _sqliteTarget.Rows(inTarget));
        else
            Assert.Equal(Source.Rows(inSource), Indexed.Contains(domain) ? Documents(domain) : Target.Rows(inTarget));

        const string Lines = "select id, line_no from lines order by id, line_no";
        if (domain == "orders")
            Assert.Equal(Source.Rows(Lines), Target.Rows(Lines));
    }

    public void Dispose()
    {
        foreach (string domain in Indexed)
            _search?.SendRaw("DELETE", $"{Alias(domain)}-*");
        Box.Dispose();
    }

    private static string Alias(string domain) => $"format1_{domain}";

    private static string Row(string domain, string name) => $"domain = '{domain}' and state_name = '{name}'";

    private static IEnumerable<string> Texts(JsonNode array) => array.AsArray().Select(item => (string)item);

    private string? State(string domain, string name) =>
        Source.Rows($"select state_value from data_sync_state where {Row(domain, name)}").SingleOrDefault();

    private NamedDatabase RestorePostgres(string name)
    {
        NamedDatabase database = Box.Own(new NamedDatabase($"format1_{name}"));
        database.Execute(Fixture.Read($"recorded/{name}.sql"));
        Box.Settings["Connections"][name] = new JsonObject
        {
            ["Type"] = "postgres",
            ["ConnectionString"] = database.ConnectionString,
        };
        return database;
    }

    /// <summary>Its tables are identified by name, so its state needs no substitution.</summary>
    private Database RestoreSqlite(string name)
    {
        Database database = Box.Connect(name, "sqlite");
        database.Execute(Fixture.Read($"recorded/{name}.sql"));
        return database;
    }

    /// <returns>The log's name as it was recorded, and as it is now.</returns>
    private (string Recorded, string Restored) RestoreSlot()
    {
        string recorded = Source.Value("select obj_description(oid, 'pg_publication') from pg_publication");
        string[] parts = recorded.Split(' ');
        Assert.Equal(recorded, Format1.LogName(parts[0], parts[1], Texts(_ingredients["published"])));

        string made = Source.Value(
            $"select lsn - '0/0' from pg_create_logical_replication_slot('{Slot}', '{_ingredients["plugin"]}')"
        );
        string restored = Format1.LogName(
            parts[0],
            made,
            Source.Rows("select oid from pg_publication_rel order by oid")
        );
        Source.Execute($"comment on publication {Slot} is '{restored}'");

        // As in the recording, the slot has moved on since it was named, and only the stored position vouches for that.
        string read = Source.Value(
            $"select end_lsn - '0/0' from pg_replication_slot_advance('{Slot}', pg_current_wal_lsn())"
        );
        Assert.True(long.Parse(read) > long.Parse(made), "The slot has not moved.");
        Replace("streamed", "log_position", State("streamed", "log_position"), read);
        Source.Execute(Fixture.Read("unread.sql"));
        return (recorded, restored);
    }

    private IEnumerable<string> TargetIds(string domain) =>
        Tables.TryGetValue(domain, out string[] tables)
            ? tables.Select(table => Target.Value($"select '{table}'::regclass::oid"))
            : [(string)Index(domain)["settings"]["index.uuid"]];

    /// <summary>Each hash is replaced only once the frozen formula has been seen to give the recorded one.</summary>
    private void Substitute(string domain, string recorded, string restored)
    {
        if (State(domain, "watermark") is { } watermark)
        {
            Assert.Equal((string)JsonNode.Parse(watermark)["identity"], recorded);
            Replace(domain, "watermark", recorded, restored);
        }

        if (State(domain, "checkpoint/full") is { } stored)
        {
            JsonNode checkpoint = JsonNode.Parse(stored);
            string fingerprint = (string)checkpoint["start"]["fingerprint"];
            Assert.Equal((string)checkpoint["start"]["identity"], recorded);
            Assert.Equal((string)checkpoint["scope"], Format1.Scope(recorded, fingerprint));
            Replace(domain, "checkpoint/full", recorded, restored);
            Replace(domain, "checkpoint/full", (string)checkpoint["scope"], Format1.Scope(restored, fingerprint));
        }
    }

    /// <summary>As text, so that the rest of the value keeps the release's spelling.</summary>
    private void Replace(string domain, string name, string old, string with) =>
        Source.Execute(
            $"update data_sync_state set state_value = replace(state_value, '{old}', '{with}') where {Row(domain, name)}"
        );

    private void Tamper()
    {
        string change = $"set quantity = {TamperedQuantity} where id = {Tampered}";
        _sqliteTarget.Execute($"update notes {change}");
        foreach (string domain in Tables.Keys)
            Target.Execute($"update {domain} {change}");

        // The version stays, so that it would not keep a reload out.
        foreach (string domain in Indexed)
        {
            JsonNode reply = _search.Send(
                "PUT",
                $"{Alias(domain)}/_doc/{Tampered}?version_type=external_gte&version={Version(domain, Tampered)}",
                $$"""{"id":{{Tampered}},"quantity":{{TamperedQuantity}}}"""
            );
            Assert.Equal("updated", (string)reply["result"]);
        }
    }

    private List<string> Documents(string domain)
    {
        _search.Send("POST", $"{Alias(domain)}/_refresh");
        JsonNode found = _search.Send("POST", $"{Alias(domain)}/_search", """{ "size": 1000, "sort": ["id"] }""");
        return [.. found["hits"]["hits"].AsArray().Select(hit => $"{hit["_id"]}|{hit["_source"]["quantity"]}")];
    }
}

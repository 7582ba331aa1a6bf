using System.Text.RegularExpressions;
using Npgsql;

namespace SyncEngine.Tests.Upgrade;

/// <summary>
/// The deployment in <c>tests/fixtures/release-0.2.0</c>, restored on the test servers. Its README says what each domain
/// holds and what a restore changes. Its databases and indexes have fixed names, so its test classes form one collection.
/// </summary>
public sealed class Release020State : IDisposable
{
    public const string Collection = "Release 0.2.0";
    public const string Prefix = "release020";

    private static readonly FixtureFolder Fixture = new("release-0.2.0");
    private static readonly string[] LiveIndexes = ["products-000001", "remapped-000001"];

    public Release020State()
    {
        try
        {
            Source = new($"{Prefix}_source");
            Source.Execute(Fixture.Read("recorded/source.sql"));
            Target = new($"{Prefix}_target");
            Target.Execute(Fixture.Read("recorded/target.sql"));
            DeleteIndexes();
            foreach (string index in LiveIndexes.Append("products-000002"))
                Fixture.RestoreIndex(Search, index);
            ReplaceIdentities();

            // A stopped verification resumes for an hour, and a stopped rebuild is kept for a day.
            ReplacePattern(
                """(?<="updated_at":")[^"]+""",
                $"{DateTime.UtcNow:O}",
                "state_name in ('scan/verify', 'checkpoint/rebuild')"
            );
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    public SearchIndex Search { get; } = new(TestRun.Servers.OpenSearch);

    internal NamedDatabase Source { get; }

    internal NamedDatabase Target { get; }

    /// <summary>Gives a sandbox the deployment's connections and some of its domains; with none named, all.</summary>
    public void SetUp(Sandbox box, params string[] domains)
    {
        foreach (string domain in domains.DefaultIfEmpty(""))
            Fixture.CopyDomains(box, domain);
        foreach ((string name, NamedDatabase database) in new[] { ("source", Source), ("target", Target) })
            box.Settings["Connections"][name] = new JsonObject
            {
                ["Type"] = "postgres",
                ["ConnectionString"] = database.ConnectionString,
            };
        box.ConnectSearch(url: Search.Url);
        box.Settings["Parallelism"] = 1;
        box.Settings["Cluster"] = new JsonObject { ["Connection"] = "source", ["CheckIn"] = "2s" };
    }

    public string? Entry(string domain, string name) =>
        Source.Rows($"select state_value from data_sync_state where {Row(domain, name)}").SingleOrDefault();

    public void Dispose()
    {
        DeleteIndexes();
        Target?.Dispose();
        Source?.Dispose();
    }

    private static string Row(string domain, string name) => $"domain = '{domain}' and state_name = '{name}'";

    private static Dictionary<string, JsonNode> IndexSettings(Func<string, JsonNode> describe) =>
        LiveIndexes
            .Select(index => describe(index).AsObject().Single())
            .ToDictionary(index => index.Key, index => index.Value["settings"]);

    private void DeleteIndexes() => Search.SendRaw("DELETE", $"{Prefix}_*");

    private void ReplaceIdentities()
    {
        var recorded = new Release020Identities(
            Fixture.Recorded("identities.json"),
            IndexSettings(index => Fixture.Recorded($"{index}.index.json"))
        );
        var restored = new Release020Identities(
            new JsonObject
            {
                ["source"] = JsonNode.Parse(Source.Value(Fixture.Read("identities.sql"))),
                ["target"] = JsonNode.Parse(Target.Value(Fixture.Read("identities.sql"))),
            },
            IndexSettings(index => Search.Send("GET", $"{Prefix}_{index}?flat_settings=true"))
        );

        foreach (string domain in Source.Rows("select domain from data_sync_state where state_name = 'binding'"))
        {
            JsonNode binding = JsonNode.Parse(Entry(domain, "binding"));
            ReplaceTexts(domain, recorded.StoredTexts(domain, binding).Zip(restored.StoredTexts(domain, binding)));
            if (Entry(domain, "checkpoint/rebuild") is not null)
                ReplaceTexts(
                    domain,
                    recorded.RebuildTexts(domain, binding).Zip(restored.RebuildTexts(domain, binding))
                );
        }

        RestoreSlot("streamed", recorded, restored);
        RestoreSlot("published", recorded, restored);

        var server = new NpgsqlConnectionStringBuilder(Source.ConnectionString);
        ReplacePattern("""(?<="addresses":\[")127\.0\.0\.1 \d+""", $"{server.Host} {server.Port}");
        ReplacePattern("""(?<="addresses":\[")127\.0\.0\.1(?=")""", new Uri(Search.Url).Host);

        // A watermark that is ahead of the server's log would show that the source was restored.
        ReplacePattern("""(?<="position":)\d+""", Source.Value("select pg_current_wal_flush_lsn() - '0/0'"));
    }

    /// <summary>A slot cannot be dumped, so it is made anew, and the stored name of its log is changed to match.</summary>
    private void RestoreSlot(string domain, Release020Identities recorded, Release020Identities restored)
    {
        string slot = (string)Fixture.Recorded("slots.json")[domain];
        string? storedNote = Entry(domain, "log_name");
        (bool isOwn, string publication) = storedNote is null ? (true, slot) : (false, "by_dba");
        string[] parts = ((string)JsonNode.Parse(Entry(domain, "binding"))["binding"]["log"]).Split('-', ' ');
        string created = Source.Value(
            $"select lsn - '0/0' from pg_create_logical_replication_slot('{slot}', 'pgoutput')"
        );
        (string oldName, string oldNote) = recorded.Log(publication, isOwn, random: parts[0], position: parts[2]);
        (string newName, string newNote) = restored.Log(publication, isOwn, random: parts[0], position: created);

        ReplaceTexts(domain, [(oldName, newName)]);
        if (isOwn)
        {
            string comment =
                $"select obj_description(oid, 'pg_publication') from pg_publication where pubname = '{slot}'";
            Assert.Equal(oldNote, Source.Value(comment));
            Source.Execute($"comment on publication {slot} is '{newNote}'");
        }
        else
        {
            Assert.Equal(oldNote, storedNote);
            SetEntry(domain, "log_name", newNote);
        }

        // As in the recording, the slot has moved on since its log was named, and only log_position accounts for that.
        string read = Source.Value(
            $"select end_lsn - '0/0' from pg_replication_slot_advance('{slot}', pg_current_wal_lsn())"
        );
        Assert.True(long.Parse(read) > long.Parse(created), "The slot has not moved.");
        SetEntry(domain, "log_position", read);
    }

    /// <summary>
    /// Replaces whole JSON strings in a domain's entries, as text, so that all else keeps the release's spelling.
    /// Each old text has to be there, which checks the frozen formulas against the recording.
    /// </summary>
    private void ReplaceTexts(string domain, IEnumerable<(string Old, string New)> texts)
    {
        var replacements = texts.Distinct().ToDictionary(text => $"\"{text.Old}\"", text => $"\"{text.New}\"");
        string[][] entries =
        [
            .. Source
                .Rows($"select state_name, state_value from data_sync_state where domain = '{domain}'")
                .Select(row => row.Split('|', 2)),
        ];
        Assert.All(replacements.Keys, old => Assert.Contains(entries, entry => entry[1].Contains(old)));

        // In one pass, since a restored id may equal another object's recorded id.
        string pattern = string.Join('|', replacements.Keys.Select(Regex.Escape));
        foreach (string[] entry in entries.Where(entry => Regex.IsMatch(entry[1], pattern)))
            SetEntry(domain, entry[0], Regex.Replace(entry[1], pattern, match => replacements[match.Value]));
    }

    private void ReplacePattern(string pattern, string with, string rows = "true") =>
        Source.Execute(
            $"update data_sync_state set state_value = regexp_replace(state_value, '{pattern}', '{with}', 'g') where {rows}"
        );

    private void SetEntry(string domain, string name, string value) =>
        Source.Execute($"update data_sync_state set state_value = $${value}$$ where {Row(domain, name)}");
}

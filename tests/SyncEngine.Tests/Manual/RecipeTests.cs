using System.Text.RegularExpressions;

namespace SyncEngine.Tests.Manual;

/// <summary>Each recipe of the manual, from its own text.</summary>
public sealed class RecipeTests : IDisposable
{
    private readonly Sandbox _box = new();
    private readonly Database _source;
    private readonly SearchIndex _index;

    public RecipeTests() => (_source, _index) = (_box.ConnectSchema("rails"), _box.ConnectSearch());

    public void Dispose() => _box.Dispose();

    [Fact]
    public async Task Filter_rows()
    {
        _source.Execute("update posts set published_at = now() where id = 1");
        await Follow("Filter rows");
        Assert.Equal(["1"], _index.Documents().Keys);

        _source.Execute("update posts set published_at = case id when 2 then now() end, updated_at = now()");
        await _box.Run();
        Assert.Equal(["2"], _index.Documents().Keys);
    }

    [Fact]
    public async Task Hide_a_column()
    {
        await Follow("Hide a column");
        Assert.False(_index.Document(2).AsObject().ContainsKey("views"));
        Assert.Equal("""{"name":"Bo"}""", _index.Document(2)["author"].ToJsonString());
    }

    [Fact]
    public async Task Many_to_many_and_removing_a_domain()
    {
        await Follow("Many-to-many");
        _source.Execute("update tags set name = 'yard' where id = 2; delete from posts_tags where tag_id = 1");
        await _box.Run();
        Assert.Equal("""["yard"]""", _index.Document(1)["tags"].ToJsonString());

        await Follow("Removing a domain");
        Assert.Equal((0, 2), (_source.Count("pg_replication_slots where database = current_database()"), _index.Count));
    }

    [Fact]
    public async Task Let_a_tenant_search_from_a_browser()
    {
        Dictionary<string, string> variables = new()
        {
            ["KEY"] = "k",
            ["SECRET"] = new('s', 32),
            ["SYNC"] = $"http://127.0.0.1:{Shell.FreePort()}",
        };
        string output = await Follow("Let a tenant search from a browser", variables: variables);
        Assert.Equal((true, false), (output.Contains("Leeks"), output.Contains("Figs")));
    }

    [Fact]
    public async Task Compute_a_column()
    {
        await Follow("Compute a column");
        Assert.Equal("figs-2", (string)_index.Document(2)["slug"]);
    }

    [Fact]
    public async Task Link_through_an_array_of_ids()
    {
        await Follow("Link through an array of ids");
        Assert.Equal(
            _source.Rows("select name from tags where id <= 2 order by id desc"),
            _index.Document(1)["tags"].AsArray().Select(tag => (string)tag)
        );
    }

    [Fact]
    public async Task Share_documents_with_another_writer()
    {
        await Follow(
            "Share documents with another writer",
            variables: new() { ["SEARCH"] = _index.Url, ["INDEX"] = _index.Name }
        );
        Assert.Equal(0.9, (double)_index.Document(1)["popularity"]);
    }

    [Fact]
    public async Task Give_each_tenant_an_index()
    {
        await Follow("Give each tenant an index");
        Assert.Equal(
            (2, "Leeks"),
            (_index.Count, (string)_index.Send("GET", $"{_index.Name}-1/_doc/1")["_source"]["title"])
        );
    }

    [Fact]
    public async Task A_whole_database()
    {
        Database target = _box.Connect("target", "postgres");
        await Follow("A whole database");
        Assert.Equal("Leeks Figs", target.Value("select title from posts order by id"));
    }

    [Fact]
    public async Task Staging_beside_production()
    {
        (Database production, Database staging) = (_box.Connect("target", "postgres"), _box.Own(Database.Postgres()));
        await Follow("Staging beside production", variables: new() { ["STAGING"] = staging.ConnectionString });

        _source.Execute("update tags set name = 'yard' where id = 2");
        await _box.Run();
        Assert.Equal((1, 0), (production.Count("tags where name = 'yard'"), staging.Count("tags where name = 'yard'")));
        (_box.Settings["Name"], _box.Connection("target")["ConnectionString"]) = ("staging", staging.ConnectionString);
        await _box.Run();
        Assert.Equal(1, staging.Count("tags where name = 'yard'"));
    }

    [Fact]
    public async Task A_copy_with_no_personal_data()
    {
        Database target = _box.Connect("target", "postgres");

        await Follow("A copy with no personal data", variables: new() { ["MASK_KEY"] = new('k', 32) });

        Assert.Equal(
            _source.Count("users"),
            target.Count("users where email like '%@example.com' and name ~ '^[0-9a-f]{20}$'")
        );
        Assert.DoesNotContain("hunter2", string.Concat(target.Rows("select * from users")));
    }

    [Fact]
    public async Task Moving_from_Logstash()
    {
        foreach (int id in new[] { 1, 99 })
            _index.Send(
                "PUT",
                $"{_index.Name}/_doc/{id}?refresh",
                $$"""{ "id": {{id}}, "title": "Old", "@version": "1", "@timestamp": "2020-01-01T00:00:00Z" }"""
            );
        await Follow("Moving from Logstash");
        Assert.Equal(
            ["Figs", "Leeks"],
            _index.Documents().Values.Select(document => (string)document["title"]).Order()
        );
    }

    [Fact]
    public async Task Vectors_for_an_index()
    {
        var service = new EmbeddingStandIn(_box);
        Assert.Contains("texts to embed: 2", await Follow("Vectors for an index"));
        Assert.Equal(["Figs", "Leeks"], service.Take());
    }

    [Fact]
    public async Task Chunks_in_pgvector()
    {
        Database target = _box.Connect("target", _box.Own(Database.WithPgvector()));
        _ = new EmbeddingStandIn(_box);
        await Follow("Chunks in pgvector");
        Assert.Equal(
            "2|Figs",
            target.Value("select id, text from posts_passage order by passage <-> '[4,0,0]' limit 1")
        );
    }

    /// <summary>Saves a recipe's files, runs its SQL in the source, and its commands in a shell.</summary>
    private async Task<string> Follow(string heading, Dictionary<string, string>? variables = null)
    {
        (await _box.Cli("--help")).Expect(0);
        string command = _box.Write("syncengine", $"#!/bin/sh\nexec dotnet '{TestRun.Program}' \"$@\"\n");
        Shell.Run("chmod", ["+x", command]);
        string output = "";
        string recipe = Directory
            .EnumerateFiles(Shell.InRepository("docs/tasks"))
            .SelectMany(page => File.ReadAllText(page).Split("\n## "))
            .Single(section => section.StartsWith(heading, StringComparison.Ordinal));
        foreach (
            Match block in Regex.Matches(
                recipe,
                @"```(?<kind>\w+)\n((//|--) (?<file>\S+)\n)?(?<text>.*?)```",
                RegexOptions.Singleline
            )
        )
        {
            string text = block.Groups["text"].Value;
            if (block.Groups["file"].Success)
                _box.Write(
                    $"domains/posts/{block.Groups["file"]}",
                    text.Replace("\"index\": \"posts\"", $"\"index\": \"{_index.Name}\"")
                );
            else if (block.Groups["kind"].Value == "sql")
                _source.Execute(text);
            else
                output += Shell.Run(
                    "bash",
                    ["-ec", $"trap 'kill $(jobs -p) 2> /dev/null || true' EXIT; PATH=$PWD:$PATH; {text}"],
                    folder: _box.Folder,
                    environment: variables
                );
        }

        return output;
    }
}

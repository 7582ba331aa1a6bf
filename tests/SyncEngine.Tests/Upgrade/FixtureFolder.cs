namespace SyncEngine.Tests.Upgrade;

/// <summary>A folder under <c>tests/fixtures</c> in which a <c>record</c> script has saved a release's state.</summary>
internal sealed class FixtureFolder(string name)
{
    private readonly string _path = Shell.InRepository($"tests/fixtures/{name}");

    public string Read(string file) => File.ReadAllText(Path.Combine(_path, file));

    public JsonNode Recorded(string file) => JsonNode.Parse(Read($"recorded/{file}"));

    /// <summary>Copies the files byte for byte, since the stored fingerprints cover them.</summary>
    /// <param name="domain">Empty for all domains.</param>
    public void CopyDomains(Sandbox box, string domain = "")
    {
        string folder = Path.Combine(_path, "domains", domain);
        foreach (string file in Directory.GetFiles(folder, "*", SearchOption.AllDirectories))
        {
            string copy = Path.Combine(box.Folder, Path.GetRelativePath(_path, file));
            Directory.CreateDirectory(Path.GetDirectoryName(copy));
            File.Copy(file, copy);
        }
    }

    /// <summary>Creates a recorded index under its recorded name, with its documents at their recorded versions.</summary>
    public void RestoreIndex(SearchIndex search, string file)
    {
        (string indexName, JsonNode index) = Recorded($"{file}.index.json").AsObject().Single();

        // The server assigns these.
        foreach (string setting in (string[])["creation_date", "provided_name", "uuid", "version.created"])
            index["settings"].AsObject().Remove($"index.{setting}");

        JsonNode created = search.Send("PUT", indexName, index.ToJsonString());
        Assert.True((bool?)created["acknowledged"], created.ToJsonString());

        // Where the killed load had paused refreshes, no search has seen its documents yet.
        string refresh = index["settings"]["index.refresh_interval"] is null ? "?refresh=true" : "";
        JsonNode loaded = search.Send("POST", $"{indexName}/_bulk{refresh}", Read($"recorded/{file}.documents.ndjson"));
        Assert.False((bool?)loaded["errors"], loaded.ToJsonString());
    }
}

using System.Diagnostics;
using SyncEngine.Cli;
using SyncEngine.Configuration;

namespace SyncEngine.Tests.Support;

public sealed record Outcome(int ExitCode, string Out, string Error)
{
    public string All => Out + Error;

    /// <summary>The first domain's part of what <c>--json</c> printed.</summary>
    public JsonNode Json => Domains[0];

    public JsonArray Domains => JsonNode.Parse(Out)["domains"].AsArray();

    public (int Written, int Deleted, int Failed) Counts =>
        ((int)Json["written"], (int)Json["deleted"], (int)Json["failed"]);

    public (int Missing, int Different, int Extra) Differences =>
        ((int)Json["missing"], (int)Json["different"], (int)Json["extra"]);

    public Outcome Expect(int exitCode)
    {
        Assert.True(exitCode == ExitCode, $"Expected exit code {exitCode}, got {ExitCode}.\n{Out}\n{Error}");
        Assert.DoesNotContain("   at SyncEngine.", Error);
        return this;
    }
}

/// <summary>A real <c>syncengine</c> process.</summary>
public sealed class Worker(Process process) : IDisposable
{
    private readonly Task<string> _out = Shell.ReadAll(process.StandardOutput);
    private readonly LiveText _error = new(process.StandardError);

    public bool HasExited => process.HasExited;

    public string ErrorSoFar => _error.SoFar;

    public void Kill() => process.Kill();

    public void Signal(string name) => Shell.Run("bash", ["-c", $"kill -{name} {process.Id}"]);

    public async Task<Outcome> Ended()
    {
        await process.WaitForExitAsync().WaitAsync(TimeSpan.FromSeconds(120));
        return new(process.ExitCode, await _out, await _error.Whole);
    }

    public void Dispose()
    {
        process.Kill();
        process.WaitForExit();
    }
}

/// <summary>Marks a class whose tests set <c>SharedSlot</c> on their source.</summary>
public interface IWithSharedSlot;

/// <summary>A user's folder, with its settings, its domains, and the servers that they name.</summary>
public sealed class Sandbox : IDisposable
{
    private readonly Stack<IDisposable> _owned = new();

    public string Folder { get; } = Directory.CreateTempSubdirectory("sync engine ").FullName;

    /// <summary>The <c>Sync</c> section, which is saved before each command.</summary>
    public JsonObject Settings { get; } = new() { ["Connections"] = new JsonObject(), ["RetryFor"] = "10s" };

    /// <summary>The settings beside it.</summary>
    public JsonObject Sections { get; } = [];

    public string Config => Path.Combine(Folder, "appsettings.json");

    public bool SavesSettings { get; set; } = true;

    /// <summary>Lowers one of the engine's <see cref="SizeLimits"/>, so that a few entities cross it.</summary>
    public void Limit(string name, int value) => (Sections[SizeLimits.TestSection] ??= new JsonObject())[name] = value;

    public T Own<T>(T resource)
        where T : IDisposable
    {
        _owned.Push(resource);
        return resource;
    }

    public Database Connect(string name, string type) =>
        Connect(
            name,
            Own(
                type switch
                {
                    "postgres" => Database.Postgres(),
                    "sqlite" => Database.Sqlite(Path.Combine(Folder, $"{name}.db")),
                    _ => Database.Oracle(),
                }
            )
        );

    public Database Connect(string name, Database database)
    {
        Settings["Connections"][name] = new JsonObject
        {
            ["Type"] = database.Type,
            ["ConnectionString"] = database.ConnectionString,
        };
        if (name == "source" && database.Type == "postgres" && TestContext.Current.TestClassInstance is IWithSharedSlot)
            Connection(name)["SharedSlot"] = true;
        return database;
    }

    public SearchIndex ConnectSearch(string name = "search", string? url = null)
    {
        SearchIndex index = Own(new SearchIndex(url));
        Settings["Connections"][name] = new JsonObject { ["Type"] = "OpenSearch", ["Url"] = index.Url };
        return index;
    }

    public JsonNode Connection(string name) => Settings["Connections"][name];

    public string Write(string path, string text)
    {
        path = Path.Combine(Folder, path);
        Directory.CreateDirectory(Path.GetDirectoryName(path));
        File.WriteAllText(path, text);
        return path;
    }

    public void Domain(string folder, string source, string target)
    {
        Write($"domains/{folder}/source.json", source);
        Write($"domains/{folder}/target.json", target);
    }

    public void Edit(string path, Action<JsonNode> edit)
    {
        var json = JsonNode.Parse(
            File.ReadAllText(Path.Combine(Folder, path)),
            null,
            new() { CommentHandling = System.Text.Json.JsonCommentHandling.Skip }
        );
        edit(json);
        Write(path, json.ToJsonString(new() { WriteIndented = true }));
    }

    public void CopyDomain(string fromRepository)
    {
        string from = Shell.InRepository(fromRepository);
        foreach (string file in Directory.EnumerateFiles(from, "*", SearchOption.AllDirectories))
            Write(
                Path.Combine("domains", Path.GetFileName(from), Path.GetRelativePath(from, file)),
                File.ReadAllText(file)
            );
    }

    /// <summary>Runs a command in this process.</summary>
    public async Task<Outcome> Cli(params string[] arguments)
    {
        (var output, var error) = (new StringWriter(), new StringWriter());
        using var timeout = new CancellationTokenSource(TimeSpan.FromSeconds(150));
        string[] all = Save(arguments);
        int code = await Task.Run(() =>
            CommandLine.RunAsync(all, new Terminal(output, TextWriter.Synchronized(error)), timeout.Token)
        );
        return new(code, output.ToString(), error.ToString());
    }

    public async Task<Outcome> Run(int exitCode = 0, params string[] arguments) =>
        (await Cli(["run", "--json", .. arguments])).Expect(exitCode);

    public async Task<Outcome> Backfill(int exitCode = 0, params string[] arguments) =>
        (await Cli(["backfill", "--json", .. arguments])).Expect(exitCode);

    public async Task<Outcome> Verify(int exitCode = 0, params string[] arguments) =>
        (await Cli(["verify", "--json", .. arguments])).Expect(exitCode);

    public async Task<JsonNode> Status() => (await Cli("status", "--json")).Expect(0).Json;

    public async Task<JsonArray> Errors() => (await Cli("errors", "list", "--json")).Expect(0).Json["errors"].AsArray();

    // Tests run as a shell's background job inherit an ignored SIGINT, and would pass that on.
    public Worker Start(string[] arguments, Dictionary<string, string>? environment = null) =>
        Own(
            new Worker(
                Shell.Start(
                    "env",
                    ["--default-signal=INT", "dotnet", TestRun.Program, .. Save(arguments)],
                    Folder,
                    environment
                )
            )
        );

    public void Dispose()
    {
        while (_owned.TryPop(out IDisposable resource))
            resource.Dispose();
        Directory.Delete(Folder, recursive: true);
    }

    private string[] Save(string[] arguments)
    {
        lock (Settings)
        {
            JsonNode all = Sections.DeepClone();
            all["Sync"] = Settings.DeepClone();
            string text = all.ToJsonString();
            if (SavesSettings && (!File.Exists(Config) || File.ReadAllText(Config) != text))
                File.WriteAllText(Config, text);
        }

        return [.. arguments, "--config", Config];
    }
}

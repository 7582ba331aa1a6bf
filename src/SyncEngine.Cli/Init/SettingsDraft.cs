using System.Buffers.Text;
using System.Security.Cryptography;
using System.Text.Json.Nodes;
using SyncEngine.Configuration;

namespace SyncEngine.Cli.Init;

/// <summary>
/// Builds the first <c>appsettings.json</c> of a project. Passwords and the API key are not written to it.
/// </summary>
internal sealed class SettingsDraft
{
    private const string SecretsFolder = "secrets";
    private const string KeyName = "Sync__Api__Key";

    private readonly string _home;
    private readonly JsonObject _connections = [];

    /// <param name="target">
    /// If its name is null, the connection is called <c>search</c> for OpenSearch, and <c>target</c> otherwise.
    /// </param>
    public SettingsDraft(
        string home,
        (string Name, ConnectionText Text) source,
        (string? Name, ConnectionText Text) target
    )
    {
        _home = home;
        TargetName = target.Name ?? (target.Text.Type == "opensearch" ? "search" : "target");
        Add(source.Name, source.Text);
        if (source.Text.Type == "postgres")
        {
            _connections[source.Name]!["SharedSlot"] = true;
            Values[$"Sync:Connections:{source.Name}:SharedSlot"] = "true";
        }

        Add(TargetName, target.Text);
    }

    public string TargetName { get; }

    /// <summary>
    /// All settings by their paths, passwords included, so that <c>init</c> can connect before the file is written.
    /// </summary>
    public Dictionary<string, string?> Values { get; } = [];

    /// <summary>The environment variables from which later commands will read the passwords.</summary>
    public List<string> PasswordVariables { get; } = [];

    /// <returns>
    /// The path of the file that holds the API key, or null if an environment variable already sets the key.
    /// </returns>
    public string? Write(InitFileWriter files, string path)
    {
        var sync = new JsonObject { ["Domains"] = "domains", ["Connections"] = _connections };
        string? keyFile = Environment.GetEnvironmentVariable(KeyName) is null
            ? Path.Combine(_home, SecretsFolder, KeyName)
            : null;
        if (keyFile is not null)
        {
            sync.Insert(1, "Secrets", SecretsFolder);
            if (!File.Exists(keyFile))
                files.Write(keyFile, Base64Url.EncodeToString(RandomNumberGenerator.GetBytes(24)), isSecret: true);

            // The .gitignore keeps the secrets out of Git, but keeps their folder in it, since the settings require the
            // folder.
            if (Path.Combine(_home, SecretsFolder, ".gitignore") is var ignore && !File.Exists(ignore))
                files.Write(ignore, "*\n!.gitignore");
        }

        files.WriteJson(path, "appsettings", new() { ["Sync"] = sync });
        return keyFile is null ? null : TextFile.Display(keyFile);
    }

    private void Add(string name, ConnectionText text)
    {
        _connections[name] = new JsonObject { ["Type"] = text.Type, [text.Setting] = text.Value };
        Values[$"Sync:Connections:{name}:Type"] = text.Type;
        Values[$"Sync:Connections:{name}:{text.Setting}"] = text.Value;
        if (string.IsNullOrEmpty(text.Password))
            return;

        Values[$"Sync:Connections:{name}:Password"] = text.Password;
        PasswordVariables.Add($"Sync__Connections__{name}__Password");
    }
}

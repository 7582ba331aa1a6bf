using System.Buffers.Text;
using System.Security.Cryptography;
using System.Text.Json.Nodes;
using SyncEngine.Configuration;

namespace SyncEngine.Cli.Init;

/// <summary>A first <c>appsettings.json</c>. Passwords and the API key stay out of it.</summary>
internal sealed class NewSettings
{
    private const string SecretsFolder = "secrets";
    private const string KeyName = "Sync__Api__Key";

    private readonly string _home;
    private readonly JsonObject _connections = [];

    /// <param name="target">With no name, it is named after its kind.</param>
    public NewSettings(
        string home,
        (string Name, ConnectionText Text) source,
        (string? Name, ConnectionText Text) target
    )
    {
        _home = home;
        TargetName = target.Name ?? (target.Text.Type == "opensearch" ? "search" : "target");
        Add(source.Name, source.Text);
        Add(TargetName, target.Text);
    }

    public string TargetName { get; }

    /// <summary>Every setting by its path, passwords included, to connect with before anything is written.</summary>
    public Dictionary<string, string?> Values { get; } = [];

    /// <summary>The variables in which later commands will look for the passwords.</summary>
    public List<string> PasswordVariables { get; } = [];

    /// <returns>The file of the API key; null if the environment has one.</returns>
    public string? Write(NewFiles files, string path)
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

            // The folder has to exist wherever the settings go, and its secrets must not go with them.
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

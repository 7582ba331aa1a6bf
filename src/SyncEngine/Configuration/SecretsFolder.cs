using Microsoft.Extensions.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Configuration;

/// <summary>A folder of one file per secret, each named like an environment variable.</summary>
internal static class SecretsFolder
{
    /// <summary>Where Docker and Kubernetes mount secrets by convention.</summary>
    private const string DefaultPath = "/run/secrets";

    /// <returns>
    /// The configuration, with the files of the secrets folder (<c>Sync:Secrets</c>) overriding its values.
    /// </returns>
    /// <exception cref="ConfigurationException">The folder or one of its files cannot be read.</exception>
    public static IConfiguration Over(IConfiguration configuration, string baseFolder, string file)
    {
        string? named = configuration["Sync:Secrets"];
        string folder = Path.GetFullPath(string.IsNullOrEmpty(named) ? DefaultPath : named, baseFolder);
        if (!Directory.Exists(folder))
            return string.IsNullOrEmpty(named)
                ? configuration
                : throw new ConfigurationException(
                    MessageCode.UnreadableFile,
                    new Place(file, 0, "Sync:Secrets"),
                    "The folder does not exist.",
                    "Correct the path, or remove the setting."
                );

        // Only files named Sync__* are read, because other programs may keep secrets in the same folder. A trailing
        // newline, which editors add, is not part of the secret.
        var problems = new Problems();
        Dictionary<string, string?> secrets = Directory
            .EnumerateFiles(folder, "Sync__*", new EnumerationOptions { MatchCasing = MatchCasing.CaseInsensitive })
            .ToDictionary(
                secret => Path.GetFileName(secret).Replace("__", ":"),
                secret => TextFile.Read(secret, problems)?.TrimEnd('\n')
            );
        problems.ThrowIfErrors();
        return new ConfigurationBuilder().AddConfiguration(configuration).AddInMemoryCollection(secrets).Build();
    }
}

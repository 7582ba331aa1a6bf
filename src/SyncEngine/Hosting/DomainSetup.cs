using System.Text.Json.Serialization;
using System.Text.RegularExpressions;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>
/// Digests of what a process has loaded for a domain. A command compares its own with those of the worker that did its
/// job. This record is stored as JSON.
/// </summary>
/// <param name="Files">The domain's fingerprint.</param>
/// <param name="Servers">A digest of the settings that say where the source and the target are.</param>
internal sealed partial record DomainSetup(
    [property: JsonPropertyName("files")] string Files,
    [property: JsonPropertyName("servers")] string Servers
)
{
    private static readonly string[] Locations =
    [
        "Type",
        "ConnectionString",
        "Url",
        "Host",
        "Port",
        "Database",
        "Service_Name",
        "Schema",
    ];

    public static DomainSetup Of(Domain domain, SyncSettings settings)
    {
        IEnumerable<string> locations =
            from connection in new[] { domain.Source!.Connection, domain.Target.Connection }
            from name in Locations
            select string.Join(' ', settings.Connection(connection.Text, new()).Texts(name));
        return new(domain.Fingerprint, Digest.Of(locations.Select(text => Password().Replace(text, ""))));
    }

    [GeneratedRegex("(password|pwd) *=[^;]*|:[^:/@]*@", RegexOptions.IgnoreCase)]
    private static partial Regex Password();
}

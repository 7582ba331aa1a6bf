using System.Text.RegularExpressions;
using SyncEngine.OpenSearch.Transport;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Elastic Cloud Serverless manages some index settings itself, and refuses any request that gives one.</summary>
internal static partial class ServerlessSettings
{
    /// <summary>The settings that a reply refuses for that reason and that the user did not give, with no <c>index.</c> before them.</summary>
    public static List<string> ToLeaveOut(HttpReply reply, IEnumerable<string> given) =>
        reply.Status == 400 && Refusal().Match(reply.Error.Reason) is { Success: true } refusal
            ? [.. refusal.Groups["name"].Captures.Select(name => name.Value).Except(given)]
            : [];

    [GeneratedRegex(@"Settings \[(index\.(?<name>[^,\]]+),? ?)+\] are not available when running in serverless mode")]
    private static partial Regex Refusal();
}

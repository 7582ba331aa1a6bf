using System.Text.RegularExpressions;
using SyncEngine.OpenSearch.Transport;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Recognizes the error with which Elastic Cloud Serverless rejects index settings that it manages itself.
/// </summary>
internal static partial class ServerlessSettings
{
    /// <summary>
    /// Returns the rejected settings, without the <c>index.</c> prefix, so that the request can be retried without
    /// them. Settings that the user gave are not returned.
    /// </summary>
    public static List<string> ToLeaveOut(HttpReply reply, IEnumerable<string> given) =>
        reply.Status == 400 && Refusal().Match(reply.Error.Reason) is { Success: true } refusal
            ? [.. refusal.Groups["name"].Captures.Select(name => name.Value).Except(given)]
            : [];

    [GeneratedRegex(@"Settings \[(index\.(?<name>[^,\]]+),? ?)+\] are not available when running in serverless mode")]
    private static partial Regex Refusal();
}

using System.Net;
using System.Security.Cryptography;
using System.Text;
using Microsoft.AspNetCore.Http;

namespace SyncEngine.Server.Api;

/// <summary>
/// Endpoint metadata for a route outside <c>/sync</c> that requires the API key. The key is checked before the
/// request's body is read.
/// </summary>
/// <param name="IsRead">
/// Whether the route changes nothing, whatever its HTTP method, so that the read-only key is enough.
/// </param>
/// <param name="IsPublic">Returns true for a request that needs no key, such as a search of a public index.</param>
internal sealed record ApiKeyRequirement(bool IsRead, Func<HttpContext, bool>? IsPublic = null)
{
    /// <summary>Whether a tenant's token may take the key's place. The route must then confine the <see cref="TenantCaller"/>.</summary>
    public bool AcceptsTokens { get; init; }
}

/// <summary>Checks a request's API key. If no key is configured, it allows only reads from this machine.</summary>
/// <param name="readKey">A second key, which may search and read but not write.</param>
internal sealed class ApiKey(string? key, string? readKey)
{
    public const string Header = "X-Api-Key";

    // Keys are compared by their hashes, which have a fixed length, so that the timing does not reveal a key's length.
    private readonly byte[]? _hash = key is null ? null : Hash(key);
    private readonly byte[]? _readHash = readKey is null ? null : Hash(readKey);

    public bool Admits(HttpContext context, bool isRead) =>
        Sends(context, _hash) || (isRead && (IsReader(context) || ((_hash ?? _readHash) is null && IsLocal(context))));

    /// <summary>Whether the request has the read-only key, which may be embedded in a public web page.</summary>
    public bool IsReader(HttpContext context) => Sends(context, _readHash);

    public ApiException Refusal(HttpContext context)
    {
        if (IsReader(context))
            return new(StatusCodes.Status403Forbidden, "This key only reads. Send Sync:Api:Key.");

        return new(
            StatusCodes.Status401Unauthorized,
            (_hash ?? _readHash) is null
                ? "No API key is configured, so only reads from this machine are served. Set Sync:Api:Key."
                : $"Send the API key in the header {Header}."
        );
    }

    private static bool Sends(HttpContext context, byte[]? hash) =>
        hash is not null
        && CryptographicOperations.FixedTimeEquals(hash, Hash(context.Request.Headers[Header].ToString()));

    private static byte[] Hash(string text) => SHA256.HashData(Encoding.UTF8.GetBytes(text));

    /// <summary>
    /// Whether the request comes from this machine. A loopback address alone does not prove it: a web page can point
    /// its own host name at loopback (DNS rebinding), and a local proxy forwards anybody's requests. Both show in the
    /// headers.
    /// </summary>
    private static bool IsLocal(HttpContext context) =>
        context.Connection.RemoteIpAddress is { } peer
        && IPAddress.IsLoopback(peer.IsIPv4MappedToIPv6 ? peer.MapToIPv4() : peer)
        && (
            context.Request.Host.Host.Equals("localhost", StringComparison.OrdinalIgnoreCase)
            || (IPAddress.TryParse(context.Request.Host.Host, out IPAddress? host) && IPAddress.IsLoopback(host))
        )
        && !context.Request.Headers.ContainsKey("X-Forwarded-For")
        && !context.Request.Headers.ContainsKey("Forwarded");
}

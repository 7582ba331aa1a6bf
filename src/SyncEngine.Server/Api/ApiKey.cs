using System.Net;
using System.Security.Cryptography;
using System.Text;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.DependencyInjection;

namespace SyncEngine.Server.Api;

/// <summary>Marks routes outside <c>/sync</c> that need the key. It is checked before a request's body is read.</summary>
/// <param name="IsRead">Whether the route changes nothing, whatever its method.</param>
/// <param name="IsPublic">Whether this request needs no key after all.</param>
internal sealed record NeedsKey(bool IsRead, Func<HttpContext, bool>? IsPublic = null);

/// <summary>Decides who may use the API.</summary>
/// <param name="readKey">One that only searches and reads.</param>
internal sealed class ApiKey(string? key, string? readKey)
{
    public const string Header = "X-Api-Key";

    // Hashes have one length, so comparing them tells nothing of the key's.
    private readonly byte[]? _hash = key is null ? null : Hash(key);
    private readonly byte[]? _readHash = readKey is null ? null : Hash(readKey);

    public bool Admits(HttpContext context, bool isRead) =>
        Sends(context, _hash) || (isRead && (IsReader(context) || ((_hash ?? _readHash) is null && IsLocal(context))));

    /// <summary>Whether the request has the key that only reads, which may be in any visitor's browser.</summary>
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

    /// <summary>A web page can point a name of its own at loopback, and a proxy connects from there for anybody; both show in the headers.</summary>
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

internal static class ApiKeyMiddleware
{
    public static IApplicationBuilder UseApiKey(this IApplicationBuilder app)
    {
        ApiKey key = app.ApplicationServices.GetRequiredService<ApiKey>();
        return app.Use(
            (context, next) =>
            {
                NeedsKey? rule = context.Request.Path.StartsWithSegments("/sync", StringComparison.OrdinalIgnoreCase)
                    ? new(
                        IsRead: HttpMethods.IsGet(context.Request.Method) || HttpMethods.IsHead(context.Request.Method)
                    )
                    : context.GetEndpoint()?.Metadata.GetMetadata<NeedsKey>();
                return rule is null || rule.IsPublic?.Invoke(context) == true || key.Admits(context, rule.IsRead)
                    ? next(context)
                    : throw key.Refusal(context);
            }
        );
    }
}

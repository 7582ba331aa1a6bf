using System.Text;
using Elastic.Transport;
using SyncEngine.Configuration;

namespace SyncEngine.OpenSearch.Transport;

/// <summary>An <c>Authorization</c> header with an API key or a bearer token.</summary>
internal sealed class TokenCredentials(string scheme, string token) : AuthorizationHeader
{
    public override string AuthScheme => scheme;

    /// <summary>
    /// Reads the connection's credentials, which may also be a user name and password, and reports an error if a token
    /// is combined with other credentials.
    /// </summary>
    /// <param name="url">The node's URL, which may contain a user name and password.</param>
    public static AuthorizationHeader? Read(SettingsSection connection, Uri url, bool isSigned)
    {
        string?[] user =
        [
            .. url.UserInfo.Split(':', 2).Select(part => part == "" ? null : Uri.UnescapeDataString(part)),
            null,
        ];
        (string? username, string? password) = (
            connection.Text("Username") ?? user[0],
            connection.Text("Password") ?? user[1]
        );
        (string? key, string? bearer) = (connection.Text("ApiKey")?.Trim(), connection.Text("BearerToken")?.Trim());
        if ((key ?? bearer) is not { } token)
            return username is null || isSigned ? null : new BasicAuthentication(username, password ?? "");

        string setting = key is null ? "BearerToken" : "ApiKey";
        if (username is not null || isSigned || (key is not null && bearer is not null))
            connection.Error(
                setting,
                "The connection has other credentials too.",
                "Keep one of Username, ApiKey, BearerToken and AwsRegion."
            );
        if (token.Any(letter => letter is <= ' ' or > '~'))
            connection.Error(setting, "The value is of the wrong form.", "Give the token alone, on one line.");

        // Elasticsearch shows an API key both as id:key and in Base64, so accept either form.
        return key is null
            ? new TokenCredentials("Bearer", token)
            : new("ApiKey", key.Contains(':') ? Convert.ToBase64String(Encoding.UTF8.GetBytes(key)) : key);
    }

    public override bool TryGetAuthorizationParameters(out string value)
    {
        value = token;
        return true;
    }
}

using System.Text;
using System.Text.Json;
using Microsoft.AspNetCore.Http;
using Microsoft.IdentityModel.JsonWebTokens;
using Microsoft.IdentityModel.Tokens;
using SyncEngine.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Server.Api;

/// <summary>A request feature: the request has a valid token, and may see only this tenant's documents.</summary>
internal sealed record TenantCaller(string Tenant);

/// <summary>Signs and checks the JSON Web Tokens with which a tenant searches.</summary>
internal sealed class TenantTokens
{
    public static readonly Place Setting = new("Sync:Api:TokenSecret");

    private const string TenantClaim = "tenant";
    private const string Scheme = "Bearer ";

    /// <summary>HS256 needs a key of 256 bits.</summary>
    private const int MinSecretLength = 32;

    private readonly JsonWebTokenHandler _handler = new() { SetDefaultTimesOnTokenCreation = false };
    private readonly SymmetricSecurityKey _key;

    private TenantTokens(string secret) => _key = new(Encoding.UTF8.GetBytes(secret));

    /// <returns>Null if no secret is configured.</returns>
    /// <exception cref="ConfigurationException">The secret is too weak.</exception>
    public static TenantTokens? Of(SyncSettings settings) =>
        settings.TokenSecret switch
        {
            null => null,
            { Length: < MinSecretLength } => throw Refusal(
                "The secret is too short.",
                $"Use at least {MinSecretLength} random characters."
            ),
            var secret when secret == settings.ReadKey => throw Refusal(
                "It is the same as ReadKey, so every reader could sign tokens.",
                "Give it a value of its own."
            ),
            var secret => new(secret),
        };

    public static ConfigurationException Refusal(string message, string fix) =>
        new(MessageCode.InvalidSetting, Setting, message, fix);

    public string Create(string tenant, DateTime expires) =>
        _handler.CreateToken(
            new SecurityTokenDescriptor
            {
                Claims = new Dictionary<string, object> { [TenantClaim] = tenant },
                Expires = expires,
                SigningCredentials = new(_key, SecurityAlgorithms.HmacSha256),
            }
        );

    /// <returns>Null if the request has no bearer token.</returns>
    /// <exception cref="ApiException">The token is not valid.</exception>
    public async Task<TenantCaller?> AuthenticateAsync(HttpContext context)
    {
        string header = context.Request.Headers.Authorization.ToString();
        if (!header.StartsWith(Scheme, StringComparison.OrdinalIgnoreCase))
            return null;

        var rules = new TokenValidationParameters
        {
            IssuerSigningKey = _key,
            ValidAlgorithms = [SecurityAlgorithms.HmacSha256],
            RequireExpirationTime = true,
            ClockSkew = TimeSpan.Zero,
#pragma warning disable CA5404 // The secret signs nothing but these tokens, so it identifies their issuer and audience.
            ValidateIssuer = false,
            ValidateAudience = false,
#pragma warning restore CA5404
        };
        TokenValidationResult result = await _handler.ValidateTokenAsync(header[Scheme.Length..].Trim(), rules);
        if (result is { IsValid: true, SecurityToken: JsonWebToken token } && TenantOf(token) is { Length: > 0 } tenant)
            return new(tenant);

        context.Response.Headers.WWWAuthenticate = "Bearer error=\"invalid_token\"";
        throw new ApiException(
            StatusCodes.Status401Unauthorized,
            result.Exception is SecurityTokenExpiredException
                ? "The token has expired."
                : $"The token is not valid. It needs an HS256 signature under {Setting}, and the claims \"{TenantClaim}\" and \"exp\"."
        );
    }

    /// <summary>Reads the claim from the JSON, because the library would also turn a list or a date into text.</summary>
    private static string? TenantOf(JsonWebToken token) =>
        JsonElement
            .Parse(Base64UrlEncoder.DecodeBytes(token.EncodedPayload))
            .TryGetProperty(TenantClaim, out JsonElement claim)
        && claim.ValueKind is JsonValueKind.String or JsonValueKind.Number
            ? claim.ToString()
            : null;
}

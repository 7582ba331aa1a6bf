using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.DependencyInjection;

namespace SyncEngine.Server.Api;

/// <summary>Rejects a request that lacks the API key or the token which its route requires.</summary>
internal static class AuthorizationMiddleware
{
    /// <param name="tokens">Null if no secret is configured. The header Authorization is then ignored, since a proxy may use it.</param>
    public static IApplicationBuilder UseKeysAndTokens(this IApplicationBuilder app, TenantTokens? tokens)
    {
        ApiKey key = app.ApplicationServices.GetRequiredService<ApiKey>();
        return app.Use(
            async (context, next) =>
            {
                if (RequirementOf(context) is { } rule)
                    Authorize(context, rule, key, tokens is null ? null : await tokens.AuthenticateAsync(context));
                await next(context);
            }
        );
    }

    private static ApiKeyRequirement? RequirementOf(HttpContext context) =>
        context.Request.Path.StartsWithSegments("/sync", StringComparison.OrdinalIgnoreCase)
            ? new(IsRead: HttpMethods.IsGet(context.Request.Method) || HttpMethods.IsHead(context.Request.Method))
            : context.GetEndpoint()?.Metadata.GetMetadata<ApiKeyRequirement>();

    /// <summary>A token limits its request even if that has a key too, so a backend that forwards both stays confined.</summary>
    private static void Authorize(HttpContext context, ApiKeyRequirement rule, ApiKey key, TenantCaller? tenant)
    {
        if (tenant is not null && !rule.AcceptsTokens)
            throw ApiException.NotForTokens();
        if (tenant is null && rule.IsPublic?.Invoke(context) != true && !key.Admits(context, rule.IsRead))
            throw key.Refusal(context);
        context.Features.Set(tenant);
    }
}

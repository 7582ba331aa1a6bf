using System.Text.Json;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.OpenApi;
using Microsoft.OpenApi;

namespace SyncEngine.Server.Api;

/// <summary>
/// Configures the OpenAPI document: its title, the API key scheme, and each operation's id and error statuses.
/// </summary>
internal static class OpenApiSetup
{
    private const string Scheme = "ApiKey";
    private const string TokenScheme = "TenantToken";

    private static readonly (string Status, string Meaning)[] BodyErrors =
    [
        ("413", "Content Too Large"),
        ("415", "Unsupported Media Type"),
    ];

    /// <param name="id">The operation's id, which generated clients name their methods after.</param>
    /// <param name="failures">The error statuses that the route may return besides those of its group.</param>
    public static RouteHandlerBuilder Describe(
        this RouteHandlerBuilder route,
        string id,
        string summary,
        params int[] failures
    ) => route.WithName(id).WithSummary(summary).MayFailWith(failures);

    public static T MayFailWith<T>(this T routes, params int[] statuses)
        where T : IEndpointConventionBuilder =>
        statuses.Aggregate(routes, (described, status) => described.ProducesProblem(status));

    public static void Configure(OpenApiOptions options) =>
        options
            .AddDocumentTransformer(
                (document, _, _) =>
                {
                    document.Info = new()
                    {
                        Title = "SyncEngine",
                        Version = "1",
                        Description = "Errors are problem details (RFC 9457).",
                    };
                    document.Components ??= new();
                    document.Components.SecuritySchemes = new Dictionary<string, IOpenApiSecurityScheme>
                    {
                        [Scheme] = new OpenApiSecurityScheme
                        {
                            Type = SecuritySchemeType.ApiKey,
                            In = ParameterLocation.Header,
                            Name = ApiKey.Header,
                        },
                        [TokenScheme] = new OpenApiSecurityScheme
                        {
                            Type = SecuritySchemeType.Http,
                            Scheme = "bearer",
                            BearerFormat = "JWT",
                        },
                    };
                    return Task.CompletedTask;
                }
            )
            .AddOperationTransformer(
                (operation, context, _) =>
                {
                    if (context.Description.HttpMethod == "HEAD")
                        operation.OperationId += "Head";
                    foreach ((string status, string meaning) in operation.RequestBody is null ? [] : BodyErrors)
                        operation.Responses!.TryAdd(status, new OpenApiResponse { Description = meaning });
                    foreach (OpenApiParameter parameter in operation.Parameters?.OfType<OpenApiParameter>() ?? [])
                        parameter.Name = JsonNamingPolicy.CamelCase.ConvertName(parameter.Name!);
                    if (
                        context.Description.RelativePath!.StartsWith("sync/", StringComparison.Ordinal)
                        || context.Description.ActionDescriptor.EndpointMetadata.OfType<ApiKeyRequirement>().Any()
                    )
                        operation.Security =
                        [
                            new() { [new OpenApiSecuritySchemeReference(Scheme, context.Document)] = [] },
                        ];
                    if (
                        context.Description.ActionDescriptor.EndpointMetadata.Any(item =>
                            item is ApiKeyRequirement { AcceptsTokens: true }
                        )
                    )
                        operation.Security!.Add(
                            new() { [new OpenApiSecuritySchemeReference(TokenScheme, context.Document)] = [] }
                        );
                    return Task.CompletedTask;
                }
            );
}

using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.ResponseCompression;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Primitives;

namespace SyncEngine.Server.Api;

/// <summary>
/// Sets up what web pages need from the API: CORS, response compression, and ignoring the empty fields of forms.
/// </summary>
internal static class BrowserSupport
{
    /// <summary>The CORS policy of the routes that <c>Sync:Api:Origins</c> may call.</summary>
    public const string Policy = "Origins";

    public const string CountHeader = "X-Total-Count";
    public const string CursorHeader = "X-Cursor";

    /// <summary>
    /// The only query parameter whose empty value has a meaning: <c>sep=</c> asks for ids with no separator.
    /// </summary>
    private const string Separator = "sep";

    public static IServiceCollection AddBrowsers(this IServiceCollection services, IReadOnlyList<string> origins) =>
        services
            .AddCors(cors =>
                cors.AddPolicy(Policy, policy =>
                    policy
                        .SetIsOriginAllowed(origin => origins.Contains("*") || origins.Contains(origin))
                        .WithMethods("GET", "HEAD", "POST")
                        .AllowAnyHeader()
                        .WithExposedHeaders("Content-Disposition", CountHeader, CursorHeader)
                        .SetPreflightMaxAge(TimeSpan.FromHours(1))
                )
            )
            .AddResponseCompression(compression =>
            {
                // Compression over HTTPS is safe here because the key is sent in a header, not a cookie. So another
                // site cannot make a browser request a private reply and measure its size (the BREACH attack).
                compression.EnableForHttps = true;
                compression.MimeTypes = [.. ResponseCompressionDefaults.MimeTypes, "text/csv"];
            });

    /// <summary>
    /// Removes empty query parameters, because an HTML form also sends the fields that were left blank.
    /// </summary>
    public static IApplicationBuilder UseFormQueries(this IApplicationBuilder app) =>
        app.Use(
            (context, next) =>
            {
                Dictionary<string, StringValues> given = new(StringComparer.OrdinalIgnoreCase);
                foreach ((string name, StringValues values) in context.Request.Query)
                {
                    if (values.Where(value => value != "" || name == Separator).ToArray() is [_, ..] filled)
                        given[name] = filled;
                }

                context.Request.Query = new QueryCollection(given);
                return next(context);
            }
        );
}

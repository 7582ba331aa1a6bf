using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.ResponseCompression;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Primitives;

namespace SyncEngine.Server.Api;

/// <summary>What a web page needs of the API: other origins, compression, and forms' empty fields.</summary>
internal static class Browsers
{
    /// <summary>The CORS policy of the routes that <c>Sync:Api:Origins</c> may call.</summary>
    public const string Policy = "Origins";

    public const string CountHeader = "X-Total-Count";
    public const string CursorHeader = "X-Cursor";

    /// <summary>The one parameter for which nothing is a value: ids with no separator.</summary>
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
                // No cookie carries the key, so no other site can have a browser ask for a private reply and watch its size.
                compression.EnableForHttps = true;
                compression.MimeTypes = [.. ResponseCompressionDefaults.MimeTypes, "text/csv"];
            });

    /// <summary>A form sends its empty fields too. They count as left out.</summary>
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

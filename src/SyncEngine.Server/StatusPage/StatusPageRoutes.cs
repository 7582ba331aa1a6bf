using System.Reflection;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Routing;

namespace SyncEngine.Server.StatusPage;

/// <summary>
/// Serves the static files of the web console. They hold no data, and so need no key: the page calls the API with the
/// key that the user enters.
/// </summary>
internal static class StatusPageRoutes
{
    public static void MapStatusPage(this IEndpointRouteBuilder routes)
    {
        Assembly assembly = typeof(StatusPageRoutes).Assembly;
        Map("/", "index.html", "text/html");
        Map("/status.css", "status.css", "text/css");
        foreach (string script in assembly.GetManifestResourceNames().Where(name => Path.GetExtension(name) == ".js"))
            Map($"/{script}", script, "text/javascript");

        void Map(string path, string resource, string type) =>
            routes
                .MapMethods(path, ["GET", "HEAD"], (HttpResponse response) =>
                {
                    response.Headers.ContentSecurityPolicy =
                        "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
                    response.Headers.CacheControl = "no-cache";
                    return Results.Stream(assembly.GetManifestResourceStream(resource)!, $"{type}; charset=utf-8");
                })
                .ExcludeFromDescription();
    }
}

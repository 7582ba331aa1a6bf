using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using OpenTelemetry;
using OpenTelemetry.Metrics;
using OpenTelemetry.Resources;
using SyncEngine.Server.Api;
using SyncEngine.Server.Scheduling;
using SyncEngine.Telemetry;

namespace SyncEngine.Server.Monitoring;

/// <summary>Sets up the health and readiness probes, the Prometheus endpoint and the OTLP export.</summary>
internal static class MonitoringRoutes
{
    /// <summary>
    /// Registers the metrics. OTLP export is turned on and configured by OpenTelemetry's own <c>OTEL_…</c> variables.
    /// </summary>
    public static IServiceCollection AddTelemetry(this IServiceCollection services, IConfiguration configuration)
    {
        OpenTelemetryBuilder telemetry = services
            .AddOpenTelemetry()
            .ConfigureResource(resource => resource.AddService(configuration["OTEL_SERVICE_NAME"] ?? "syncengine"))
            .WithMetrics(metrics =>
                metrics
                    .AddMeter(Instruments.Name)
                    .AddPrometheusExporter(prometheus => prometheus.ScrapeResponseCacheDurationMilliseconds = 0)
            );
        if (!string.IsNullOrEmpty(configuration["OTEL_EXPORTER_OTLP_ENDPOINT"]))
            telemetry.WithTracing(traces => traces.AddSource(Instruments.Name)).UseOtlpExporter();
        return services;
    }

    public static void MapMonitoring(this WebApplication app)
    {
        DomainStatusCache statuses = app.Services.GetRequiredService<DomainStatusCache>();
        ActivatorUtilities.CreateInstance<DomainGauges>(app.Services).Publish();
        app.MapPrometheusScrapingEndpoint()
            .Add(endpoint =>
            {
                RequestDelegate scrape = endpoint.RequestDelegate!;
                endpoint.RequestDelegate = async context =>
                {
                    foreach (DomainView view in await statuses.ReadAllAsync(context.RequestAborted))
                        DomainGauges.InitializeCounters(view.Domain);
                    await scrape(context);
                };
            });
        app.MapMethods("/health", ["GET", "HEAD"], () => "ok")
            .WithTags("Probes")
            .Describe("health", "Answers while the process lives.");
        app.MapMethods("/ready", ["GET", "HEAD"], ReadyAsync)
            .WithTags("Probes")
            .Produces<string>(200, "text/plain")
            .Describe("ready", "200 while the scheduler runs and the control tables answer.", 503);
    }

    private static async Task<IResult> ReadyAsync(
        DomainStatusCache statuses,
        TriggerUpdater triggers,
        QuartzStoreMonitor store,
        CancellationToken cancel
    )
    {
        IReadOnlyList<DomainView> views = statuses.All is [_, ..] known ? known : await statuses.ReadAllAsync(cancel);
        return
            store.IsReachable && await triggers.IsRunningAsync(cancel) && views.All(view => view.State != "unreachable")
            ? Results.Text("ok")
            : Results.Problem(
                "The scheduler is not running, or its store or a domain's control tables do not answer.",
                statusCode: StatusCodes.Status503ServiceUnavailable
            );
    }
}

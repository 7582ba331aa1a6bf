using System.Net.Sockets;
using System.Text.Json.Serialization;
using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Hosting;
using Microsoft.AspNetCore.Routing;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Hosting;
using Microsoft.Extensions.Logging;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Server.Api;
using SyncEngine.Server.Jobs;
using SyncEngine.Server.Monitoring;
using SyncEngine.Server.Reloading;
using SyncEngine.Server.Scheduling;
using SyncEngine.Server.StatusPage;
using SyncEngine.Telemetry;

namespace SyncEngine.Server;

/// <summary>
/// Builds and runs the web host of <c>syncengine serve</c>: the schedules, the HTTP API and the console.
/// </summary>
internal static class WorkerHost
{
    private const string DefaultUrl = "http://127.0.0.1:8080";
    private const int MaxRequestBytes = 1024 * 1024;

    /// <summary>
    /// Long enough for running work to end or be abandoned, and below the ten seconds after which Docker kills a
    /// container.
    /// </summary>
    private static readonly TimeSpan ShutdownTimeout = TimeSpan.FromSeconds(8);

    /// <param name="urls">The addresses to listen on. Null uses the configured addresses, or else loopback.</param>
    /// <param name="addRoutes">
    /// Adds the routes of features that this project does not reference, such as search.
    /// </param>
    public static async Task RunAsync(
        Engine engine,
        SyncSettings settings,
        ILoggerFactory logging,
        string? urls,
        Action<IEndpointRouteBuilder> addRoutes,
        CancellationToken cancel
    )
    {
        TenantTokens? tokens = TenantTokens.Of(settings);
        if (tokens is not null && settings.ApiKey is null)
            throw TenantTokens.Refusal(
                "Tokens confine nobody while this machine may read without a key.",
                "Set Sync:Api:Key too."
            );

        IConfiguration configuration = settings.Configuration;
        ILogger logger = logging.CreateLogger(Instruments.Name);
        var catalog = new DomainCatalog(engine, logger, TimeProvider.System);
        WebApplicationBuilder builder = WebApplication.CreateEmptyBuilder(
            new() { ApplicationName = "SyncEngine.Server" }
        );
        builder.Configuration.AddConfiguration(configuration);
        builder
            .WebHost.UseKestrelCore()
            .UseKestrelHttpsConfiguration()
            .UseUrls(urls ?? configuration["Urls"] ?? configuration["ASPNETCORE_URLS"] ?? DefaultUrl)
            .ConfigureKestrel(kestrel =>
            {
                kestrel.Configure(configuration.GetSection("Kestrel"));
                kestrel.AddServerHeader = false;
                kestrel.Limits.MaxRequestBodySize = MaxRequestBytes;
                kestrel.Limits.MaxRequestLineSize = 16 * 1024;
            });

        IServiceCollection services = builder.Services;
        services
            .AddSingleton<ILoggerFactory>(
                new QuartzLogFilter(logging, SchedulerSetup.FindStore(settings, engine.Connectors))
            )
            .AddSingleton(logger)
            .AddSingleton(settings)
            .AddSingleton(TimeProvider.System)
            .AddSingleton(engine)
            .AddSingleton(engine.Connectors)
            .AddSingleton(catalog)
            .AddSingleton<DomainStatusCache>()
            .AddSingleton<WorkItemRunner>()
            .AddSingleton<WorkDispatcher>()
            .AddSingleton<DueWorkFinder>()
            .AddSingleton<QuartzStoreMonitor>()
            .AddSingleton(new ApiKey(settings.ApiKey, settings.ReadKey));
        services
            .AddRouting()
            .AddBrowsers(settings.Origins)
            .AddProblemDetails()
            .AddEndpointsApiExplorer()
            .AddOpenApi(OpenApiSetup.Configure)
            .AddTelemetry(configuration)
            .AddScheduling(settings, engine.Connectors);
        services
            .AddHostedService<PeriodicTaskService>()
            .AddHostedService(provider => provider.GetRequiredService<WorkDispatcher>());
        services.Configure<HostOptions>(host => host.ServicesStopConcurrently = true);
        services.Configure<RouteHandlerOptions>(routes => routes.ThrowOnBadRequest = true);
        services.ConfigureHttpJsonOptions(json =>
        {
            json.SerializerOptions.Converters.Add(new JsonStringEnumConverter());
            json.SerializerOptions.Converters.Add(new JsonObjectConverter());
            json.SerializerOptions.AllowDuplicateProperties = false;
            json.SerializerOptions.UnmappedMemberHandling = JsonUnmappedMemberHandling.Disallow;
        });

        WebApplication app = builder.Build();
        app.UseResponseCompression()
            .UseProblemDetails()
            .UseRouting()
            .UseCors()
            .UseKeysAndTokens(tokens)
            .UseFormQueries();
        ControlApiRoutes.Map(app);
        app.MapMonitoring();
        app.MapStatusPage();
        app.MapOpenApi();
        addRoutes(app);

        await SchedulerSetup.GuardStoreAsync(settings, engine.Connectors, logger, cancel);

        // The wait for a clean stop is limited. A database that hangs could delay it for minutes, and exiting without
        // one loses no data.
        using var stopping = new CancellationTokenSource();
        Task serving = ServeAsync(app, logger, stopping.Token);
        await Task.WhenAny(serving, Task.Delay(Timeout.Infinite, cancel));
        _ = stopping.CancelAsync();
        await await Task.WhenAny(serving, Task.Delay(ShutdownTimeout, CancellationToken.None));
    }

    private static async Task ServeAsync(WebApplication app, ILogger logger, CancellationToken cancel)
    {
        await using (app)
        {
            await StartAsync(app, cancel);
            logger.Listening(string.Join(", ", app.Urls));
            await app.WaitForShutdownAsync(cancel);
        }
    }

    private static async Task StartAsync(WebApplication app, CancellationToken cancel)
    {
        try
        {
            await app.StartAsync(cancel);
        }
        catch (Exception error)
            when (error is FormatException or InvalidOperationException or ArgumentException or SocketException)
        {
            throw new ConfigurationException(
                MessageCode.InvalidArgument,
                new Place("--urls"),
                error.Message.Split('\n')[0],
                $"Write an address such as {DefaultUrl}."
            );
        }
        catch (Quartz.SchedulerException error)
        {
            throw new SyncException(
                Fault.Fatal,
                MessageCode.SchedulerUnavailable,
                $"The scheduler cannot start: {error.GetBaseException().Message}"
            );
        }
    }
}

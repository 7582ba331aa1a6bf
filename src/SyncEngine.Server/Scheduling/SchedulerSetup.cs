using Microsoft.Extensions.DependencyInjection;
using Microsoft.Extensions.Logging;
using Quartz;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Server.Scheduling;

/// <summary>
/// Configures Quartz: in memory for a single worker, or clustered with its tables in a shared database.
/// </summary>
internal static class SchedulerSetup
{
    private static readonly Place Setting = new("Sync:Cluster:Connection");

    public static IServiceCollection AddScheduling(
        this IServiceCollection services,
        SyncSettings settings,
        ConnectorRegistry connectors
    )
    {
        SharedDatabase? store = FindStore(settings, connectors);
        return services
            .AddSingleton<TriggerUpdater>()
            .AddQuartzHostedService(hosting =>
                (hosting.WaitForJobsToComplete, hosting.AwaitApplicationStarted) = (true, true)
            )
            .AddQuartz(quartz =>
            {
                quartz.ConfigureScheduler(scheduler =>
                {
                    scheduler.InstanceName = settings.Qualify("syncengine");
                    scheduler.InstanceId = $"{Environment.MachineName}-{Guid.NewGuid():N}";
                    scheduler.IdleWaitTime = TimeSpan.FromSeconds(1);
                    scheduler.MaxBatchSize = 1;
                    scheduler.ShutdownJobInterruption = ShutdownJobInterruption.Always;
                });
                quartz
                    .UseDefaultThreadPool(maxConcurrency: 1024)
                    .UseExecutionLimits(limits => TriggerUpdater.Limit(limits, []));
                if (store is null)
                    quartz.UseInMemoryStore();
                else
                    quartz.UsePersistentStore(persistent => UseCluster(persistent, store, settings));
            });
    }

    /// <returns>The database that holds Quartz's tables, or null if the worker is not part of a cluster.</returns>
    public static SharedDatabase? FindStore(SyncSettings settings, ConnectorRegistry connectors)
    {
        if (settings.ClusterConnection is not { } name)
            return null;

        return connectors.Require<IDatabase>(new(name, Setting), "a database").Shared
            ?? throw new ConfigurationException(
                MessageCode.WrongConnectionType,
                Setting,
                "Workers cannot share this database.",
                "Name a postgres or oracle connection."
            );
    }

    /// <summary>
    /// Checks whether Quartz's tables would be created in a database that publishes them for logical replication.
    /// Throws if that would halt a subscriber, and otherwise warns.
    /// </summary>
    public static async Task GuardStoreAsync(
        SyncSettings settings,
        ConnectorRegistry connectors,
        ILogger logger,
        CancellationToken cancel
    )
    {
        if (settings.ClusterConnection is not { } name)
            return;

        IDatabase store = connectors.Require<IDatabase>(new(name, Setting), "a database");
        if (await store.FindRiskAsync("sync_qrtz_locks", cancel) is not { } risk)
            return;

        string message = risk.Describe("the cluster's tables", Setting.File);
        if (risk.HaltsSubscriber)
            throw new SyncException(Fault.Fatal, MessageCode.ControlTablesPublished, message);
        logger.StoreIsPublished(message);
    }

    private static IPersistentStoreBuilder UseDatabase(IPersistentStoreBuilder persistent, SharedDatabase store) =>
        store.Provider switch
        {
            "Npgsql" => persistent.UsePostgres(store.ConnectionString),
            "Oracle.ManagedDataAccess.Client" => persistent.UseOracle(store.ConnectionString),
            _ => throw new NotSupportedException($"Quartz has no job store for {store.Provider}."),
        };

    private static void UseCluster(IPersistentStoreBuilder persistent, SharedDatabase store, SyncSettings settings) =>
        UseDatabase(persistent, store)
            .ProvisionSchema()
            .UseClustering(cluster =>
            {
                cluster.CheckinInterval = settings.ClusterCheckIn;
                cluster.CheckinMisfireThreshold = settings.ClusterCheckIn * 2;
            })
            .ConfigureStore(options =>
            {
                // With foreground threads, a store that hangs would keep the process from exiting.
                options.UseBackgroundThreads = true;
                options.TablePrefix = $"{store.Qualifier}sync_qrtz_";
                options.StoreJobDataAsStrings = true;
                options.RecoverFiringsCancelledByShutdown = true;
                options.MisfireHandlerFrequency = TimeSpan.FromSeconds(1);
                options.DbRetryInterval = TimeSpan.FromSeconds(2);
                options.CommandTimeout = settings.Timeout;
            });
}

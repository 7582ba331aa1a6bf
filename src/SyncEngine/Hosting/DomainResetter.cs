using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Control;
using SyncEngine.Discovery;
using SyncEngine.Domains;
using SyncEngine.Runs;
using SyncEngine.Sources;

namespace SyncEngine.Hosting;

/// <summary>What <c>reset</c> removed.</summary>
/// <param name="Forgotten">Whether the control tables had any rows of the domain.</param>
internal sealed record ResetOutcome(bool Forgotten, LogDrop Slot);

/// <summary>
/// Carries out <c>reset</c>: deletes a domain's rows from the control tables and drops its replication slot. The target
/// is not changed.
/// </summary>
internal sealed class DomainResetter(
    Project project,
    ConnectorRegistry connectors,
    SyncSettings settings,
    TimeProvider time
)
{
    /// <summary>
    /// Resets one domain. If its folder is gone, or does not name a source, every configured database is searched for
    /// it.
    /// </summary>
    /// <returns>Null if no folder, state or slot has that name.</returns>
    public async Task<(string Domain, ResetOutcome Outcome)?> ResetAsync(string name, CancellationToken cancel)
    {
        DomainFolder? folder = project
            .Discover()
            .FirstOrDefault(known =>
                known.Name.Equals(name, StringComparison.OrdinalIgnoreCase)
                || Path.GetFileName(known.Path) == Path.GetFileName(name.TrimEnd('/', '\\'))
            );
        string domain = folder?.Name ?? name;
        SourceDefinition? definition = folder is null ? null : project.Read(folder).Domain?.Source;
        LocatedName? source = definition?.Connection;
        IDatabase[] sources = source is null
            ? [.. settings.ConnectionNames.Select(Find).OfType<IDatabase>()]
            : [connectors.Require<IDatabase>(source, "a database")];
        IDatabase[] homes = settings.Control is { } control
            ? [connectors.Require<IDatabase>(new(control, new("Sync:Control")), "a database")]
            : sources;

        bool forgotten = false;
        List<LogDrop> drops = [];
        foreach (IDatabase home in homes)
        {
            if (!await KnowsAsync(home, domain, cancel))
                continue;

            // Drop the slot first. If the process is killed in between, the next run notices state without a slot, but
            // nothing would notice a slot without state.
            await using IControlStore locked = await home.OpenControlAsync(domain, ControlAccess.Lock, cancel);
            var locks = new DomainLocks(locked, TimeSpan.Zero, time);
            await locks.WaitForAsync(DomainLocks.Rebuild, cancel);
            await locks.WaitForAsync(DomainLocks.Domain, cancel);
            await DropLogsAsync();

            // Discovery's record of what is held or masked under another name stays, or the next run would copy those values.
            bool discovers = folder is not null && (definition is null || definition.Discovery is not null);
            await locked.ForgetAsync(discovers ? DiscoveryState.Name : null, cancel);
            forgotten = true;
        }

        await DropLogsAsync();
        LogDrop dropped = drops.DefaultIfEmpty().Max();
        return folder is not null || forgotten || dropped != LogDrop.Nothing ? (domain, new(forgotten, dropped)) : null;

        async Task DropLogsAsync()
        {
            foreach (
                IChangeLogAdmin log in sources.Select(database => database.LogOf(domain)).OfType<IChangeLogAdmin>()
            )
                drops.Add(await log.DropAsync(cancel));
        }
    }

    private static async Task<bool> KnowsAsync(IDatabase home, string domain, CancellationToken cancel)
    {
        await using IControlStore control = await home.OpenControlAsync(domain, ControlAccess.Read, cancel);
        return (await control.ReadStateAsync(cancel)).Count > 0
            || await control.ListRunsAsync(1, 0, null, cancel) is [_]
            || await control.CountErrorsAsync(cancel) > 0;
    }

    private IConnector? Find(string connection) => connectors.Find(new(connection, new("reset")), new Problems());
}

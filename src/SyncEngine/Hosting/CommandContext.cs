using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Hosting;

/// <summary>
/// The services that last for one command on one domain. Only the Hosting folder uses this record; other classes
/// receive just the members that they need.
/// </summary>
internal sealed record CommandContext(
    SyncSettings Settings,
    FaultPolicy Policy,
    TimeProvider Time,
    ProgressReporter Progress,
    WarningList Warnings
);

using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Hosting;

/// <summary>What lasts for one command on one domain. Only this folder sees it: every class below is handed its parts.</summary>
internal sealed record CommandContext(
    SyncSettings Settings,
    FaultPolicy Policy,
    TimeProvider Time,
    ProgressReporter Progress,
    WarningList Warnings
);

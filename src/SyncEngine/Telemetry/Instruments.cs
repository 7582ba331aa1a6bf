using System.Diagnostics;
using System.Diagnostics.Metrics;

namespace SyncEngine.Telemetry;

/// <summary>The engine's traces and metrics, under the name <c>SyncEngine</c>.</summary>
internal static class Instruments
{
    public const string Name = "SyncEngine";

    public static readonly ActivitySource Activities = new(Name);
    public static readonly Meter Meter = new(Name);
    public static readonly Counter<long> Written = Meter.CreateCounter<long>(
        "syncengine.entities.written",
        description: "Entities written to the target."
    );
    public static readonly Counter<long> Deleted = Meter.CreateCounter<long>(
        "syncengine.entities.deleted",
        description: "Entities deleted from the target."
    );
    public static readonly Counter<long> Failed = Meter.CreateCounter<long>(
        "syncengine.entities.failed",
        description: "Attempts to load an entity that failed."
    );
    public static readonly Counter<long> TextsSent = Meter.CreateCounter<long>(
        "syncengine.texts.sent",
        description: "Texts that the embedding service has embedded."
    );

    public static readonly Counter<long> TextsReused = Meter.CreateCounter<long>(
        "syncengine.texts.reused",
        description: "Texts that were written with a vector which the engine already had."
    );

    public static readonly Counter<long> Runs = Meter.CreateCounter<long>(
        "syncengine.runs",
        description: "Runs that ended, by status."
    );

    public static KeyValuePair<string, object?> Domain(string name) => new("domain", name);
}

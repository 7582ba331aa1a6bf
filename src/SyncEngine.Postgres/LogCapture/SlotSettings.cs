using SyncEngine.Configuration;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>A connection's settings for replication slots, and the slots' names that follow from them.</summary>
internal sealed class SlotSettings(
    SettingsSection connection,
    string? database,
    string? schema,
    SyncSettings deployment
)
{
    private readonly string _prefix = connection.Text("SlotPrefix") ?? "syncengine";

    public bool IsShared { get; } = connection.Boolean("SharedSlot") ?? false;

    /// <summary>The most changed rows that are stored for one subscriber of a shared slot.</summary>
    public int MaxBacklog { get; } = connection.Integer("MaxBacklog", 100, 100_000_000) ?? 1_000_000;

    public string SharedStem => ReplicationSlot.SharedStem(_prefix, deployment.Name);

    public string OwnName(string domain) =>
        ReplicationSlot.NameFor(_prefix, database, schema, deployment.Qualify(domain));

    /// <summary>Domains that name the same publication share a slot, and so do all that name none.</summary>
    public string SharedName(string? publication) =>
        ReplicationSlot.SharedNameFor(_prefix, database, schema, deployment.Name, publication);
}

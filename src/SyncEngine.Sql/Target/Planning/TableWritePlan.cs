using SyncEngine.Keys;
using SyncEngine.Sql.Target.Mapping;

namespace SyncEngine.Sql.Target.Planning;

/// <summary>A row that the target holds and that its entity no longer has in the source.</summary>
/// <param name="Values">The values of <see cref="TableMapping.IdentifyingColumns"/>.</param>
internal readonly record struct StaleRow(Key Entity, object?[] Values);

/// <summary>A row that the target holds under one entity, and that the source now has under another.</summary>
/// <param name="LosesParent">
/// Whether writing the old entity would leave the row without a parent, so that it could not be found again.
/// </param>
internal readonly record struct MovedRow(Key From, Key To, bool LosesParent);

/// <summary>States that one entity can be written only with or after another.</summary>
internal readonly record struct EntityPrerequisite(Key Entity, Key Requires);

/// <summary>The rows to write to one table and the stale rows to delete from it.</summary>
/// <param name="AreNew">Whether the table is known to hold none of the rows.</param>
/// <param name="Held">
/// In a table that deletes: the entities that have stored rows other than exact copies of the wanted ones.
/// </param>
internal sealed record TableWritePlan(
    TableMapping Mapping,
    List<TargetRow> Rows,
    List<StaleRow> Stale,
    bool AreNew,
    HashSet<Key> Held
)
{
    /// <summary>Whether the table has rows under another spelling of one of the entities' keys.</summary>
    public bool HasOtherSpellings { get; init; }

    /// <summary>
    /// The stale rows that are kept, because they have moved to an entity that this write does not include.
    /// </summary>
    public List<MovedRow> Moved { get; init; } = [];

    /// <summary>Each pair of entities in this write between which a row moves.</summary>
    public List<EntityPrerequisite> Transfers { get; init; } = [];

    /// <summary>The rows to write, without those that the table is known to hold unchanged.</summary>
    public List<TargetRow> Differing { get; init; } = Rows;
}

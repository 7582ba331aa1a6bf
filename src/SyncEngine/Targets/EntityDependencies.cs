using SyncEngine.Keys;

namespace SyncEngine.Targets;

/// <summary>
/// What a conflicting entity needs from other entities, and what it would give them. A condition is a hash that stands
/// for a statement about the target, such as "customers has the id 7" or "no seat has the place 3".
/// </summary>
internal sealed class EntityDependencies
{
    /// <summary>The conditions that have to hold before the entity can be written.</summary>
    public List<long> Needs { get; } = [];

    /// <summary>The conditions that hold once it is written.</summary>
    public List<long> Provides { get; } = [];

    /// <summary>
    /// Entities of the same pipeline that have to be written first, such as the entity to which one of this entity's
    /// rows has moved.
    /// </summary>
    public List<Key> WaitsFor { get; } = [];

    /// <summary>Rows that the target would delete along with a row of this entity. Their entities have to be written first.</summary>
    public List<AffectedRow> CascadedRows { get; } = [];
}

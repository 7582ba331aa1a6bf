using SyncEngine.Keys;
using SyncEngine.Sql.Target.Mapping;

namespace SyncEngine.Sql.Target.Planning;

/// <summary>A row that the target holds, and its entity no longer has.</summary>
/// <param name="Values">Those of <see cref="TableMapping.IdentifyingColumns"/>.</param>
internal readonly record struct StaleRow(Key Entity, object?[] Values);

/// <summary>A row that the target holds under one entity, and the source has under another.</summary>
/// <param name="LosesParent">Whether writing the former entity would leave the row with no parent, where nothing would find it again.</param>
internal readonly record struct MovedRow(Key From, Key To, bool LosesParent);

/// <summary>One entity cannot be written unless another is written with it or before it.</summary>
internal readonly record struct EntityPrerequisite(Key Entity, Key Requires);

/// <summary>What writing some entities does to one table.</summary>
/// <param name="AreNew">Whether the table is known to hold none of the rows.</param>
/// <param name="Held">Where the target deletes: the entities that it holds rows of, other than just the wanted ones.</param>
internal sealed record TableWritePlan(
    TableMapping Mapping,
    List<TargetRow> Rows,
    List<StaleRow> Stale,
    bool AreNew,
    HashSet<Key> Held
)
{
    /// <summary>Whether the table has rows under one of the entities' keys in another spelling.</summary>
    public bool HasOtherSpellings { get; init; }

    /// <summary>The rows that are kept, because they have moved to an entity that this write does not give them to.</summary>
    public List<MovedRow> Moved { get; init; } = [];

    /// <summary>Each entity that passes a row to another entity of this write.</summary>
    public List<EntityPrerequisite> Transfers { get; init; } = [];

    /// <summary>The rows, less those that the table is known to hold just so.</summary>
    public List<TargetRow> Differing { get; init; } = Rows;
}

using System.Text.Json;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Keys;

namespace SyncEngine.Targets;

/// <param name="Entity">Null if the source has nothing for this key.</param>
internal readonly record struct KeyedEntity(Key Key, Entity? Entity);

internal sealed record EntityFailure(Key Key, SyncException Error);

/// <summary>Entities with distinct keys, read from one snapshot and transformed.</summary>
/// <param name="Version">Higher for a later snapshot.</param>
/// <param name="Failures">Entities that could not be read or transformed.</param>
internal sealed record EntityBatch(
    long Version,
    IReadOnlyList<KeyedEntity> Entities,
    IReadOnlyList<EntityFailure> Failures
)
{
    /// <summary>Keys that the source lacks and another domain writes. They are left alone.</summary>
    public IReadOnlyList<Key> OwnedByOthers { get; init; } = [];

    /// <summary>
    /// Whether an entity that conflicts will be tried again before it is recorded as failed. The target may then report a
    /// conflict for more entities than have one, if finding the exact ones would be slow.
    /// </summary>
    public bool IsFirstTry { get; init; }

    public IEnumerable<Key> Absent => Entities.Where(item => item.Entity is null).Select(item => item.Key);

    /// <summary>Several reads of one feed as one batch, with the version of the earliest.</summary>
    public static EntityBatch Join(IReadOnlyList<EntityBatch> reads) =>
        reads is [var only]
            ? only
            : new(
                reads.FirstOrDefault(read => read.Entities.Count > 0)?.Version ?? 0,
                [.. reads.SelectMany(read => read.Entities).DistinctBy(item => item.Key)],
                [.. reads.SelectMany(read => read.Failures)]
            )
            {
                OwnedByOthers = [.. reads.SelectMany(read => read.OwnedByOthers)],
            };

    public EntityBatch Without(IReadOnlySet<Key> keys) =>
        keys.Count == 0 ? this : this with { Entities = [.. Entities.Where(item => !keys.Contains(item.Key))] };
}

/// <summary>A row that a foreign key deletes or changes along with its parent.</summary>
/// <param name="Store">The id of its table.</param>
/// <param name="Entity">The values of its entity's key.</param>
internal sealed record AffectedRow(string Store, object?[] Entity);

internal sealed class WriteResult
{
    private readonly Dictionary<Key, EntityDependencies> _dependencies = [];

    public int Written { get; set; }

    /// <summary>Entities that the target had, and no longer has.</summary>
    public int Deleted { get; set; }

    public List<EntityFailure> Failures { get; } = [];

    /// <summary>What the write did that the user would not expect. They quote no row.</summary>
    public List<string> Warnings { get; } = [];

    /// <summary>The failed entities that may load once other entities have.</summary>
    public IEnumerable<Key> Conflicts =>
        from failure in Failures
        where failure.Error.Fault == Fault.Conflict
        select failure.Key;

    /// <summary>Entities that the target holds at a higher version than the batch's, with that version.</summary>
    public List<(Key Key, long Version)> Superseded { get; } = [];

    /// <summary>How a conflicting entity depends on others, as far as the target can tell.</summary>
    public EntityDependencies DependenciesOf(Key key) =>
        _dependencies.TryGetValue(key, out EntityDependencies? known) ? known : _dependencies[key] = new();
}

internal enum DifferenceKind
{
    Missing,
    Different,
    Extra,
}

internal sealed record FieldDifference(string Field, string? Target, string? Source);

internal sealed record Difference(Key Key, DifferenceKind Kind, IReadOnlyList<FieldDifference> Fields)
{
    /// <summary>Why the entity cannot be loaded, where that is known without writing.</summary>
    public SyncException? Error { get; init; }
}

/// <summary>An entity that would lose every row of one of its parts: a table, or a document's child.</summary>
internal readonly record struct EmptiedPart(Key Key, string Part);

/// <summary>Where entities go. Calls may overlap, but never for the same key.</summary>
internal interface ITarget
{
    /// <summary>Whether an entity that is gone from the source is removed.</summary>
    bool Deletes { get; }

    /// <summary>Whether entities are only ever added, and old ones expire by design.</summary>
    bool IsAppendOnly { get; }

    /// <summary>What a comparison cannot see here, as a warning; null if it sees all that it is meant to.</summary>
    string? ComparisonWarning { get; }

    /// <summary>Whether an entity that compares equal would gain nothing from being written again.</summary>
    bool ComparesAll { get; }

    /// <summary>One extra store for each linked table that lacks the leading columns. Listing its keys gives the rows of that table whose parent row is missing.</summary>
    IEnumerable<TargetStore> ParentlessStores => [];

    /// <summary>Whether the entity leaves anything in the target.</summary>
    bool HasContent(Entity entity);

    /// <returns>Null if the target does not exist yet.</returns>
    Task<TargetSnapshot?> ReadSnapshotAsync(CancellationToken cancel);

    /// <exception cref="SyncException">With <see cref="Fault.Outdated"/>, if it is no longer what was last surveyed.</exception>
    Task EnsureUnchangedAsync(CancellationToken cancel);

    /// <summary>What may change an entity as it is written, in words: <c>the trigger audit on orders</c>.</summary>
    Task<IReadOnlyList<string>> ListRewritersAsync(CancellationToken cancel);

    /// <summary>Finds the problems that only <c>check</c> has the time to look for. It changes nothing.</summary>
    Task CheckAsync(Problems problems, CancellationToken cancel) => Task.CompletedTask;

    /// <summary>Creates what is the engine's to create, and waits out the writes of the lock's last holder.</summary>
    Task PrepareAsync(Action<string> warn, CancellationToken cancel);

    /// <summary>Announces a full load, for which the target may put off work until <see cref="CompleteAsync"/>.</summary>
    Task BeginBulkLoadAsync(CancellationToken cancel);

    /// <summary>
    /// Writes all of each entity or none of it, durably by the time it returns. A batch may arrive twice.
    /// Bad data is a failure in the result; whatever else goes wrong is thrown. A row that the source still has under
    /// another entity is never deleted: it is kept, and its former entity is a conflict until the row has moved.
    /// </summary>
    /// <param name="ensureLockHeld">To be awaited as late as possible before anything becomes visible. It throws if the lock is lost.</param>
    Task<WriteResult> WriteAsync(EntityBatch batch, Func<Task> ensureLockHeld, CancellationToken cancel);

    /// <summary>The same for one batch each of several feeds of one domain, whose entities may need each other.</summary>
    /// <param name="beforeCommit">Confirms the lock. It gets the domain's rows that the target has changed along with the written ones.</param>
    /// <returns>By batch.</returns>
    async Task<IReadOnlyList<WriteResult>> WriteTogetherAsync(
        IReadOnlyList<(ITarget Target, EntityBatch Batch)> batches,
        Func<IReadOnlyList<AffectedRow>, Task> beforeCommit,
        CancellationToken cancel
    )
    {
        List<WriteResult> results = [];
        foreach ((ITarget target, EntityBatch batch) in batches)
            results.Add(await target.WriteAsync(batch, () => beforeCommit([]), cancel));
        return results;
    }

    /// <summary>Makes all that was written visible to readers.</summary>
    Task CompleteAsync(CancellationToken cancel);

    /// <summary>What writing the batch would change.</summary>
    Task<IReadOnlyList<Difference>> CompareAsync(EntityBatch batch, CancellationToken cancel);

    /// <summary>The parts that the target holds rows of and the batch has none for, among the entities that exist.</summary>
    Task<IReadOnlyList<EmptiedPart>> FindEmptiedAsync(EntityBatch batch, CancellationToken cancel);

    /// <summary>How many entities have rows in a part. Where that cannot be told, it errs low.</summary>
    Task<long> CountHavingAsync(string part, CancellationToken cancel);

    /// <summary>For each of the keys that the target holds, a short text that changes with what it holds.</summary>
    /// <returns>Null if entities cannot be looked up by key.</returns>
    Task<IReadOnlyDictionary<Key, string>?> ReadFingerprintsAsync(IReadOnlyList<Key> keys, CancellationToken cancel);

    /// <summary>Every key that the target holds, in no order, and perhaps more than once.</summary>
    /// <param name="stores">Those to look in; at least one.</param>
    IAsyncEnumerable<IReadOnlyList<Key>> ListKeysAsync(IReadOnlyList<TargetStore> stores, CancellationToken cancel);

    Task<long> CountAsync(CancellationToken cancel);

    Task<bool> IsEmptyAsync(CancellationToken cancel);
}

/// <summary>A target that holds each entity as one document.</summary>
internal interface IDocumentTarget : ITarget
{
    /// <summary>The document that would be sent.</summary>
    /// <exception cref="SyncException">The entity makes no valid document.</exception>
    JsonElement Render(Entity entity);
}

/// <summary>A target that can be filled anew beside the live one.</summary>
internal interface IRebuildableTarget : ITarget
{
    /// <summary>Those that <see cref="ITarget.CountHavingAsync"/> takes.</summary>
    IEnumerable<string> PartNames { get; }

    /// <param name="resume">The name of a replacement to go on with, if it still exists. Any other unfinished one is removed.</param>
    Task<IReplacementTarget> BeginRebuildAsync(string? resume, CancellationToken cancel);
}

/// <param name="Kept">The name under which the old target stays; null if it does not.</param>
internal sealed record SwapResult(string? Kept, IReadOnlyList<string> Warnings);

/// <summary>A target that no reader sees yet. <see cref="ITarget.CompleteAsync"/> gives it the settings that it will live with.</summary>
internal interface IReplacementTarget : ITarget
{
    string Name { get; }

    /// <summary>Takes the live target's place in one step.</summary>
    Task<SwapResult> SwapAsync(bool keepsOld, CancellationToken cancel);

    /// <summary>Removes the replacement, unless it has gone live.</summary>
    Task DiscardAsync(CancellationToken cancel);
}

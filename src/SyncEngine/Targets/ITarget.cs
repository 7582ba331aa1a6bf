using System.Text.Json;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Telemetry;

namespace SyncEngine.Targets;

/// <summary>A key and the entity that the source has for it.</summary>
/// <param name="Entity">Null if the source has nothing for this key.</param>
internal readonly record struct KeyedEntity(Key Key, Entity? Entity);

/// <summary>An entity that could not be read, transformed or written.</summary>
internal sealed record EntityFailure(Key Key, SyncException Error);

/// <summary>Entities with distinct keys, read from one snapshot of the source and transformed.</summary>
/// <param name="Version">Orders batches by the time of their snapshot: a later snapshot has a higher version.</param>
/// <param name="Failures">Entities that could not be read or transformed.</param>
internal sealed record EntityBatch(
    long Version,
    IReadOnlyList<KeyedEntity> Entities,
    IReadOnlyList<EntityFailure> Failures
)
{
    /// <summary>Keys that the source lacks and that another domain writes. They are not deleted.</summary>
    public IReadOnlyList<Key> OwnedByOthers { get; init; } = [];

    /// <summary>
    /// Whether an entity that conflicts will be tried again before it is recorded as failed. The target may then report a
    /// conflict for more entities than have one, if finding the exact ones would be slow.
    /// </summary>
    public bool IsFirstTry { get; init; }

    /// <summary>
    /// For an entity that is a whole table: gets the number of rows that a write would lose and the number that the table has,
    /// and throws if that is a mass delete. Null if mass deletes are allowed.
    /// </summary>
    public Action<long, long>? RefuseMassDelete { get; init; }

    public IEnumerable<Key> Absent => Entities.Where(item => item.Entity is null).Select(item => item.Key);

    /// <summary>
    /// Combines several reads of one pipeline into one batch, which gets the version of the earliest read.
    /// </summary>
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

/// <summary>A target row that a foreign key's action deletes or changes when its parent row is written.</summary>
/// <param name="Store">The id of the row's table.</param>
/// <param name="Entity">The key values of the entity that the row belongs to.</param>
internal sealed record AffectedRow(string Store, object?[] Entity);

/// <summary>The outcome of writing one batch to a target.</summary>
internal sealed class WriteResult
{
    private readonly Dictionary<Key, EntityDependencies> _dependencies = [];

    public int Written { get; set; }

    /// <summary>How many of the written entities are known to have changed nothing in the target.</summary>
    public int Unchanged { get; set; }

    /// <summary>The number of entities that this write removed from the target.</summary>
    public int Deleted { get; set; }

    public List<EntityFailure> Failures { get; } = [];

    /// <summary>Warnings about side effects of the write. They contain no row data.</summary>
    public List<CodedMessage> Warnings { get; } = [];

    /// <summary>The entities that failed on a constraint, and that may load after other entities have loaded.</summary>
    public IEnumerable<Key> Conflicts =>
        from failure in Failures
        where failure.Error.Fault == Fault.Conflict
        select failure.Key;

    /// <summary>
    /// Entities that were not written, because the target holds a higher version than the batch's. Each comes with that
    /// version.
    /// </summary>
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

/// <summary>How the target's copy of one entity differs from the source's.</summary>
internal sealed record Difference(Key Key, DifferenceKind Kind, IReadOnlyList<FieldDifference> Fields)
{
    /// <summary>Why the entity cannot be loaded, if that is known without writing it.</summary>
    public SyncException? Error { get; init; }

    /// <summary>How many of the entity's texts have no vector in the target.</summary>
    public int TextsToEmbed { get; init; }
}

/// <summary>An entity that would lose every row of one of its parts: a table, or a document's child.</summary>
internal readonly record struct EmptiedPart(Key Key, string Part);

/// <summary>
/// The destination of one pipeline: an index, or a set of tables. Each driver implements it. Calls may overlap, but
/// never for the same key.
/// </summary>
internal interface ITarget
{
    /// <summary>Whether an entity that is gone from the source is deleted from the target.</summary>
    bool Deletes { get; }

    /// <summary>Whether entities are only ever added, and old ones expire by design, as in a data stream.</summary>
    bool IsAppendOnly { get; }

    /// <summary>
    /// A warning about content that a comparison cannot see in this target; null if it sees everything.
    /// </summary>
    CodedMessage? ComparisonWarning { get; }

    /// <summary>
    /// Whether a comparison sees all that a write would change, so that an entity which compares equal need not be
    /// written.
    /// </summary>
    bool ComparesAll { get; }

    /// <summary>Whether writing an entity may call an embedding service. Deletes then go first, so that they do not wait for it.</summary>
    bool Embeds => false;

    /// <summary>One extra store for each linked table that lacks the leading columns. Listing its keys gives the rows of that table whose parent row is missing.</summary>
    IEnumerable<TargetStore> ParentlessStores => [];

    /// <summary>Whether writing the entity would leave anything in the target.</summary>
    bool HasContent(Entity entity);

    /// <summary>Reads the target's identity and structure from its server.</summary>
    /// <returns>Null if the target does not exist yet.</returns>
    Task<TargetSnapshot?> ReadSnapshotAsync(CancellationToken cancel);

    /// <summary>
    /// Throws <see cref="Fault.Outdated"/> if the target has changed since its snapshot was last read.
    /// </summary>
    Task EnsureUnchangedAsync(CancellationToken cancel);

    /// <summary>Targets with the same monitor are all checked by one call of <see cref="EnsureUnchangedAsync"/>.</summary>
    object Monitor => this;

    /// <summary>
    /// Describes what may change an entity as it is written, such as <c>the trigger audit on orders</c>.
    /// </summary>
    Task<IReadOnlyList<string>> ListRewritersAsync(CancellationToken cancel);

    /// <summary>Runs the slow checks that only the <c>check</c> command makes. It changes nothing.</summary>
    Task CheckAsync(Problems problems, CancellationToken cancel) => Task.CompletedTask;

    /// <summary>
    /// Creates the index if it is missing. Then waits for any write still in flight from the process that held the
    /// domain's lock before. It is called for the domain's first target only.
    /// </summary>
    Task PrepareAsync(Action<CodedMessage> warn, CancellationToken cancel);

    /// <summary>Announces that other processes write at the same time, as the shards of a backfill do.</summary>
    void ExpectOtherWriters() { }

    /// <summary>
    /// Announces a full load. The target may postpone work, such as index refreshes, until <see cref="CompleteAsync"/>.
    /// </summary>
    Task BeginBulkLoadAsync(CancellationToken cancel);

    /// <summary>
    /// Writes a batch durably. Each entity is written completely or not at all, and writing a batch twice is harmless.
    /// Bad data is returned as a failure in the result; any other fault is thrown. A row that the source still has
    /// under another entity is never deleted: its former entity is reported as a conflict until the row has moved.
    /// </summary>
    /// <param name="ensureLockHeld">
    /// Throws if the domain's lock was lost. Await it as late as possible before the write becomes visible.
    /// </param>
    Task<WriteResult> WriteAsync(EntityBatch batch, Func<Task> ensureLockHeld, CancellationToken cancel);

    /// <summary>
    /// Like <see cref="WriteAsync"/>, for batches of several pipelines whose entities may depend on each other.
    /// </summary>
    /// <param name="beforeCommit">
    /// Throws if the lock was lost. It receives the domain's rows that foreign key actions have changed along with the
    /// written ones.
    /// </param>
    /// <returns>One result for each batch.</returns>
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

    /// <summary>Like <see cref="CompleteAsync"/>, for the targets of all the domain's pipelines, this one included.</summary>
    async Task CompleteTogetherAsync(IReadOnlyList<ITarget> targets, CancellationToken cancel)
    {
        foreach (ITarget target in targets)
            await target.CompleteAsync(cancel);
    }

    /// <summary>Builds the source's indexes that the target lacks, if it is set to. Call it once the first load has finished.</summary>
    /// <param name="ran">Receives each statement that was run.</param>
    Task CopyIndexesAsync(Action<string> ran, Action<CodedMessage> warn, CancellationToken cancel) =>
        Task.CompletedTask;

    /// <summary>Returns what writing the batch would change.</summary>
    Task<IReadOnlyList<Difference>> CompareAsync(EntityBatch batch, CancellationToken cancel);

    /// <summary>
    /// Finds the entities that would lose every row of a part: the target has rows for that part, and the entity in the
    /// batch has none.
    /// </summary>
    Task<IReadOnlyList<EmptiedPart>> FindEmptiedAsync(EntityBatch batch, CancellationToken cancel);

    /// <summary>
    /// Counts the entities that have rows in a part. If the exact number cannot be found, the result is too low.
    /// </summary>
    Task<long> CountHavingAsync(string part, CancellationToken cancel);

    /// <summary>Returns a fingerprint of the stored content for each key that the target holds.</summary>
    /// <returns>Null if this target cannot look entities up by key.</returns>
    Task<IReadOnlyDictionary<Key, string>?> ReadFingerprintsAsync(IReadOnlyList<Key> keys, CancellationToken cancel);

    /// <summary>Lists every key that the target holds, in any order. A key may be listed more than once.</summary>
    /// <param name="stores">The tables or indexes to search; at least one.</param>
    IAsyncEnumerable<IReadOnlyList<Key>> ListKeysAsync(IReadOnlyList<TargetStore> stores, CancellationToken cancel);

    Task<long> CountAsync(CancellationToken cancel);

    Task<bool> IsEmptyAsync(CancellationToken cancel);

    /// <summary>Whether one of the target's tables has a foreign key.</summary>
    Task<bool> RefersToOthersAsync(CancellationToken cancel);
}

/// <summary>A target that holds each entity as one document.</summary>
internal interface IDocumentTarget : ITarget
{
    /// <summary>
    /// Returns the JSON document that would be written for an entity. Throws <see cref="SyncException"/> if the entity
    /// makes no valid document.
    /// </summary>
    JsonElement Render(Entity entity);
}

/// <summary>A target that can be rebuilt: a new copy is filled beside the live one, and then replaces it.</summary>
internal interface IRebuildableTarget : ITarget
{
    /// <summary>The names of the parts that <see cref="ITarget.CountHavingAsync"/> accepts.</summary>
    IEnumerable<string> PartNames { get; }

    /// <summary>Creates the new copy, or reopens an unfinished one. Any other unfinished copy is deleted.</summary>
    /// <param name="resume">The name of the unfinished copy to continue with, if it still exists.</param>
    Task<IReplacementTarget> BeginRebuildAsync(string? resume, CancellationToken cancel);
}

/// <summary>The result of replacing the live target with a rebuilt one.</summary>
/// <param name="Kept">The name under which the old target was kept; null if it was deleted.</param>
internal sealed record SwapResult(string? Kept, IReadOnlyList<CodedMessage> Warnings);

/// <summary>
/// The new copy that a rebuild fills, which readers do not see yet. <see cref="ITarget.CompleteAsync"/> gives it its
/// final settings.
/// </summary>
internal interface IReplacementTarget : ITarget
{
    string Name { get; }

    /// <summary>Replaces the live target with this one, atomically.</summary>
    Task<SwapResult> SwapAsync(bool keepsOld, CancellationToken cancel);

    /// <summary>Deletes this copy, unless it has already become the live target.</summary>
    Task DiscardAsync(CancellationToken cancel);
}

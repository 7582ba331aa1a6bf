using System.Runtime.CompilerServices;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>
/// Reads the entities for a list of keys from the source and runs the transforms on them. It splits a batch that would
/// use too much memory.
/// </summary>
/// <param name="tableNames">The names of all of the domain's entries.</param>
internal sealed class EntityReader(
    IEntitySource source,
    NameList tableNames,
    LookupCache lookups,
    TransformSet transforms,
    AddedColumnDetector addedColumns,
    SyncSettings settings,
    FaultPolicy policy
)
{
    private readonly long _maxEntityBytes = settings.MaxEntityBytes;
    private readonly long _maxBatchBytes = Math.Min(settings.Limits.BytesPerRead, settings.MaxEntityBytes);
    private volatile int _keysPerRead = int.MaxValue;

    /// <summary>
    /// Yields one batch. It yields several if the keys had to be split: because the entities are large, or to isolate
    /// the entity on which a query or a batch transform fails.
    /// </summary>
    /// <param name="hasContent">
    /// Whether an entity would leave anything in the target. An entity that would not is treated as absent.
    /// </param>
    public async IAsyncEnumerable<EntityBatch> ReadAsync(
        IReadOnlyList<Key> keys,
        Func<Entity, bool> hasContent,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        IReadOnlyDictionary<string, Lookup> current = await lookups.GetAsync(cancel);
        var parts = new Stack<Key[]>(keys.Chunk(_keysPerRead).Reverse());
        bool overflowed = false;
        while (parts.TryPop(out Key[]? part))
        {
            (EntityBatch? batch, SyncException? failure) = await TryReadAsync(part, current, hasContent, cancel);
            if (batch is not null || part.Length == 1)
            {
                yield return batch ?? new(0, [], [new(part[0], failure ?? TooLarge())]);
                continue;
            }

            parts.Push(part[(part.Length / 2)..]);
            parts.Push(part[..(part.Length / 2)]);
            overflowed |= failure is null;
        }

        // Adapt the number of keys per read to the size of the entities, so that large entities do not overflow every
        // batch.
        if (overflowed)
            _keysPerRead = Math.Max(1, Math.Min(_keysPerRead, keys.Count) / 2);
        else if (_keysPerRead < keys.Count)
            _keysPerRead += 1 + (_keysPerRead / 8);
    }

    private SyncException TooLarge() =>
        new(
            Fault.Data,
            MessageCode.EntityTooLarge,
            $"The entity takes more than the limit of {_maxEntityBytes >> 20} MB in memory. "
                + "Split it, or raise Sync:MaxEntityMegabytes."
        );

    /// <summary>
    /// Reads and transforms the keys. Each attempt reads the rows again, because a transform that threw may have edited
    /// them.
    /// </summary>
    /// <returns>The batch or the failure. Both are null if the rows would take too much memory.</returns>
    private async Task<(EntityBatch?, SyncException?)> TryReadAsync(
        Key[] keys,
        IReadOnlyDictionary<string, Lookup> current,
        Func<Entity, bool> hasContent,
        CancellationToken cancel
    )
    {
        long maxBytes = keys.Length == 1 ? _maxEntityBytes : _maxBatchBytes;
        try
        {
            return (await policy.RetryAsync(ReadAsync, cancel), null);
        }
        catch (SyncException error) when (FaultPolicy.FailsEntity(error))
        {
            return (null, error);
        }

        async Task<EntityBatch?> ReadAsync() =>
            await source.ReadAsync(keys, maxBytes, cancel) is { } snapshot
                ? await TransformAsync(snapshot, current, hasContent, cancel)
                : null;
    }

    private async Task<EntityBatch> TransformAsync(
        EntitySnapshot snapshot,
        IReadOnlyDictionary<string, Lookup> current,
        Func<Entity, bool> hasContent,
        CancellationToken cancel
    )
    {
        var read = new List<KeyedEntity>(snapshot.Entities.Count);
        foreach ((Key key, List<Row>?[]? rows) in snapshot.Entities)
            read.Add(new(key, rows is null ? null : new(tableNames, rows, current, snapshot.FirstOrdinal)));

        Dictionary<Entity, SyncException>? errors = transforms.IsEmpty
            ? null
            : await transforms.Chain.ApplyAsync([.. read.Select(item => item.Entity).OfType<Entity>()], cancel);
        var entities = new List<KeyedEntity>(read.Count);
        List<EntityFailure> failures = [];
        foreach ((Key key, Entity? entity) in read)
        {
            if (entity is not null && errors?.GetValueOrDefault(entity) is { } error)
                failures.Add(new(key, error));
            else
                entities.Add(new(key, entity is not null && hasContent(entity) ? entity : null));
        }

        await addedColumns.InspectAsync(entities.Select(item => item.Entity).OfType<Entity>());
        return new(snapshot.Version, entities, failures);
    }
}

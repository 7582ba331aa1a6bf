using System.Runtime.CompilerServices;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>Turns keys into transformed entities, in batches of bounded memory.</summary>
/// <param name="tables">The names of all the domain's entries.</param>
internal sealed class EntityReader(
    IEntitySource source,
    IReadOnlyList<SourceTable> tables,
    LookupCache lookups,
    TransformSet transforms,
    AddedColumnDetector addedColumns,
    SyncSettings settings,
    FaultPolicy policy
)
{
    private readonly NameList _tableNames = new(tables.Select(table => table.Name));
    private readonly long _maxEntityBytes = settings.MaxEntityBytes;
    private readonly long _maxBatchBytes = Math.Min(settings.Limits.BytesPerRead, settings.MaxEntityBytes);
    private volatile int _keysPerRead = int.MaxValue;

    /// <summary>One batch, or several if the entities are large or the query or a batch transform fails on some of them.</summary>
    /// <param name="hasContent">Whether an entity leaves anything in the target. One that does not counts as absent.</param>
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

        // Follows the size of the entities, so that a domain of large ones does not overflow every batch.
        if (overflowed)
            _keysPerRead = Math.Max(1, Math.Min(_keysPerRead, keys.Count) / 2);
        else if (_keysPerRead < keys.Count)
            _keysPerRead += 1 + (_keysPerRead / 8);
    }

    private SyncException TooLarge() =>
        new(
            Fault.Data,
            $"The entity takes more than the limit of {_maxEntityBytes >> 20} MB in memory. "
                + "Split it, or raise Sync:MaxEntityMegabytes."
        );

    /// <summary>Each try reads the rows again, since a transform that threw may have edited some.</summary>
    /// <returns>Neither, if the rows take too much memory.</returns>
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
            read.Add(new(key, rows is null ? null : new(_tableNames, rows, current)));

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

using System.Diagnostics;
using SyncEngine.Binding;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <param name="Guarded">The feeds whose deletes are held back and judged.</param>
/// <param name="AllowsMassDelete">Whether no delete is judged at all.</param>
internal sealed record LoadRules(IReadOnlyCollection<Feed> Guarded, bool AllowsMassDelete);

/// <summary>
/// One step of loading, and the one path that loads a key: read, transform, write, record. Batches may be added at the
/// same time. What cannot be settled with its batch waits for <see cref="FinishAsync"/>, which must not overlap them.
/// </summary>
/// <param name="unresolved">Takes the conflicts that remain, for a later step to try again.</param>
internal sealed class Load(
    IReadOnlyList<Feed> feeds,
    BatchLoader loader,
    IReadOnlyList<IWriteObserver> observers,
    Conflicts unresolved,
    LoadRules rules
) : IDisposable
{
    private const int MaxSettlingRounds = 5;
    private const int MaxVersionRounds = 5;
    private const int MaxUntanglingRounds = 100;

    private readonly DeleteGuard _guard = new(feeds.Count);
    private readonly Conflicts _conflicts = new(feeds.Count);
    private ChangedKeys _tangled = new(feeds.Count);

    private bool _isUntangling;

    /// <summary>How many entities wait for the guard.</summary>
    public long HeldCount => _guard.Held.Count;

    /// <returns>The keys that are neither loaded nor recorded until the step finishes.</returns>
    public async Task<IReadOnlyList<Key>> AddAsync(Feed feed, IReadOnlyList<Key> keys, CancellationToken cancel)
    {
        using Activity? activity = Instruments.Activities.StartActivity("load batch")?.SetTag("entities", keys.Count);
        List<Key> left = [];
        await foreach (EntityBatch batch in feed.ReadAsync(keys, cancel))
            left.AddRange(await AddAsync(feed, batch, cancel));
        return left;
    }

    /// <summary>The same for entities that have just been read.</summary>
    public async Task<IReadOnlyList<Key>> AddAsync(Feed feed, EntityBatch batch, CancellationToken cancel)
    {
        bool isGuarded = feed.Target.Deletes && rules.Guarded.Contains(feed);
        HashSet<Key> held = isGuarded ? await _guard.HoldAsync(feed, batch, cancel) : [];
        return [.. held, .. await WriteAsync(feed, batch.Without(held), round: 0, cancel)];
    }

    /// <summary>Judges entities that are known to be gone, before any is touched, and deletes them, children first.</summary>
    public async Task DeleteAsync(ChangedKeys gone, CancellationToken cancel)
    {
        foreach (Feed feed in rules.AllowsMassDelete ? [] : feeds)
            await DeleteGuard.JudgeAsync(feed, gone[feed.Index].Count, cancel);
        foreach (Feed feed in feeds.Reverse())
            await WriteAllAsync(feed, gone[feed.Index].Read(), cancel);
    }

    /// <summary>Returns once every key that was added is loaded or recorded.</summary>
    public async Task FinishAsync(CancellationToken cancel)
    {
        if (!rules.AllowsMassDelete)
            await _guard.JudgeAsync(cancel);
        foreach (Feed feed in feeds.Reverse())
            await WriteAllAsync(feed, _guard.Held[feed.Index].Read(), cancel);

        // Each may leave work for the other.
        var rounds = new ConflictRounds(feeds, _conflicts, batches => WriteAsync(batches, round: 0, cancel));
        for (int round = 0; round == 0 || (_tangled.Count > 0 && round < MaxSettlingRounds); round++)
        {
            await UntangleAsync(cancel);
            await rounds.RunAsync(cancel);
        }

        await UntangleAsync(cancel);
        _conflicts.MoveTo(unresolved);
    }

    /// <summary>In place of finishing: gives the keys that are not settled to a later step.</summary>
    public void Abandon(ChangedKeys into)
    {
        into.Add(_guard.Held);
        into.Add(_tangled);
        using ChangedKeys clashing = _conflicts.Take();
        into.Add(clashing);
    }

    /// <summary>Has the step try the conflicts that earlier ones left, too.</summary>
    public void TakeOverConflicts() => unresolved.MoveTo(_conflicts);

    public void Dispose()
    {
        _guard.Dispose();
        _tangled.Dispose();
        _conflicts.Dispose();
    }

    /// <summary>Writes each postponed entity along with those that it waits for, until none is left or nothing moves any more.</summary>
    private async Task UntangleAsync(CancellationToken cancel)
    {
        _isUntangling = true;
        for (int round = 0, stalls = 0; _tangled.Count > 0; round++)
        {
            using ChangedKeys due = _tangled;
            _tangled = new(feeds.Count);
            bool isFinal = stalls > 0 || round >= MaxUntanglingRounds;
            using ChangedKeys together = Gather(due, withConflicts: !isFinal && round < MaxSettlingRounds);
            foreach (Feed feed in feeds.Reverse())
            {
                foreach (Key[] keys in together[feed.Index].Read().Chunk(ConflictRounds.TangleSize))
                {
                    await foreach (EntityBatch batch in feed.ReadAsync(keys, cancel))
                        await WriteAsync(feed, batch with { IsFinal = isFinal }, round: 0, cancel);
                }
            }

            stalls += _tangled.HasSameKeys(due) ? 1 : 0;
        }
    }

    /// <summary>The entity that a row has moved to may itself wait for another to free a value, so they all go in one write.</summary>
    private ChangedKeys Gather(ChangedKeys postponed, bool withConflicts)
    {
        bool fit = withConflicts && postponed.Count + _conflicts.Count <= ConflictRounds.TangleSize;
        ChangedKeys all = fit ? _conflicts.Take() : new(feeds.Count);
        all.Add(postponed);
        return all;
    }

    private Task WriteAllAsync(Feed feed, IEnumerable<Key> keys, CancellationToken cancel)
    {
        return keys.Any()
            ? Workers.RunAsync(Batches.Of(keys, feed), feed.Pace.Parallelism, WriteKeysAsync, cancel)
            : Task.CompletedTask;

        async Task WriteKeysAsync(Key[] some, CancellationToken token)
        {
            await foreach (EntityBatch batch in feed.ReadAsync(some, token))
                await WriteAsync(feed, batch, round: 0, token);
        }
    }

    /// <returns>The entities that were postponed.</returns>
    private Task<List<Key>> WriteAsync(Feed feed, EntityBatch batch, int round, CancellationToken cancel) =>
        WriteAsync([(feed, batch)], round, cancel);

    private async Task<List<Key>> WriteAsync(
        List<(Feed Feed, EntityBatch Batch)> batches,
        int round,
        CancellationToken cancel
    )
    {
        List<Key> postponed = [];
        foreach (
            (int index, WriteResult result) in (
                await loader.WriteAsync(batches, [.. observers, unresolved], cancel)
            ).Index()
        )
            postponed.AddRange(await FollowUpAsync(batches[index].Feed, result, round, cancel));
        return postponed;
    }

    private async Task<List<Key>> FollowUpAsync(Feed feed, WriteResult result, int round, CancellationToken cancel)
    {
        _conflicts.Add(
            feed.Index,
            from failure in result.Failures
            where failure.Error.Fault == Fault.Conflict
            select failure.Key
        );
        await EntangleAsync(feed, result, cancel);
        List<Key> postponed = [.. result.Postponed];
        if (result.Superseded.Count == 0)
            return postponed;
        if (round == MaxVersionRounds)
            throw new SyncException(
                Fault.Fatal,
                "Something else keeps writing newer versions of these documents. Give each index one writer."
            );

        // The target has a later snapshot, or the clock was set back. A snapshot taken from now on is later than either.
        long least = result.Superseded.Max(item => item.Version) + 1;
        await foreach (EntityBatch again in feed.ReadAsync([.. result.Superseded.Select(item => item.Key)], cancel))
            postponed.AddRange(
                await WriteAsync(feed, again with { Version = Math.Max(again.Version, least) }, round + 1, cancel)
            );
        return postponed;
    }

    private async Task EntangleAsync(Feed feed, WriteResult result, CancellationToken cancel)
    {
        _tangled[feed.Index].AddRange(result.Postponed);
        await EntangleAsync(result.Touched, cancel);

        // What they wait for is most likely a later batch of this step, so it is fetched only if they still wait after that.
        if (!_isUntangling)
            return;

        _tangled[feed.Index].AddRange(result.NewOwners);
        await EntangleAsync(result.Dependants, cancel);
    }

    private async Task EntangleAsync(List<Dependant> rows, CancellationToken cancel)
    {
        foreach (Feed other in rows.Count == 0 ? [] : feeds)
        {
            HashSet<string> stores = [.. (await other.LastSurveyAsync(cancel)).Stores.Select(store => store.Id)];
            IEnumerable<Dependant> own = rows.Where(row => row.Entity.Length > 0 && stores.Contains(row.Store));
            _tangled[other.Index].AddRange(own.Select(row => other.Key.Of(row.Entity)).OfType<Key>());
        }
    }
}

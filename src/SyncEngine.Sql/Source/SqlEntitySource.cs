using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Reads the entities of one pipeline from a relational database, with one statement per entry for a whole batch of
/// keys.
/// </summary>
/// <param name="tables">The pipeline's entries: extracts first, and parents before their children.</param>
/// <param name="isAnchored">Whether the first entry alone decides that an entity exists.</param>
internal sealed class SqlEntitySource(
    SqlDatabase database,
    SqlCatalogMonitor monitor,
    IReadOnlyList<PipelineEntry> tables,
    ChangeTracker tracker,
    bool isAnchored,
    int tableCount
) : IEntitySource
{
    private readonly PipelineEntry[] _existenceEntries =
    [
        .. tables.Where(table => table.Table.Entry.MakesEntity).Take(isAnchored ? 1 : int.MaxValue),
    ];

    private readonly int _firstOrdinal = tables.Min(table => table.Table.Ordinal);
    private readonly int _lastOrdinal = tables.Max(table => table.Table.Ordinal);

    public KeySchema Key => Tracker.KeyReader.Schema;

    public ChangeTracker Tracker { get; private set; } = tracker;

    public required bool UsesLog { get; set; }

    public bool IsPolled => Tracker.Polls.Any(poll => !poll.IsLogged);

    public IEnumerable<FollowedTable> FollowedTables =>
        from poll in Tracker.Polls
        where !poll.IsLogged
        select new FollowedTable(poll.Entry, poll.Table?.FullName, DetectionMethod.Stamp)
        {
            IsInferred = poll.IsInferred,
            IsUnfiltered = poll.Changed.IsBaseTable,
        };

    public IReadOnlyList<IRowKeyResolver> KeyResolvers => Tracker.KeyResolvers;

    /// <summary>
    /// Whether the domain has a transform. A transform may change rows, so each entity then gets its own copy of a
    /// shared row.
    /// </summary>
    public required bool IsTransformed { get; init; }

    public required bool AcceptsPolicies { get; init; }

    public IReadOnlyList<SourceTable> Tables { get; } = [.. tables.Select(table => table.Table)];

    private KeyListing Listing =>
        new(
            database.Dialect,
            [.. _existenceEntries.Select(table => ((Func<BindList, string>)table.Query.Relation, table.Key))]
        );

    /// <summary>Called while binding, if the log cannot follow the table. It is then polled if it has a stamp, and otherwise read in full.</summary>
    public void LeaveLog() =>
        (UsesLog, Tracker) = (
            false,
            Tracker with
            {
                Polls = [.. Tracker.Polls.Select(poll => poll with { IsLogged = false })],
            }
        );

    public Task<EntitySnapshot?> ReadAsync(IReadOnlyList<Key> keys, long maxBytes, CancellationToken cancel) =>
        WithValidKeysAsync(keys, values => ReadAsync(keys, values, maxBytes, cancel), cancel);

    public Task<IReadOnlyList<Key>> FindAbsentAsync(IReadOnlyList<Key> keys, CancellationToken cancel) =>
        WithValidKeysAsync(keys, values => FindAbsentAsync(keys, [.. values], cancel), cancel);

    /// <summary>
    /// Runs a read, and repeats it without any keys that the source's type rejects. A target may hold such a key, as
    /// after an enum's label is renamed. No entity can have that key, so it reads as absent.
    /// </summary>
    private async Task<T> WithValidKeysAsync<T>(
        IReadOnlyList<Key> keys,
        Func<object?[]?[], Task<T>> read,
        CancellationToken cancel
    )
    {
        object?[]?[] values = [.. keys.Select(Key.Values)];
        try
        {
            return await read(values);
        }
        catch (SyncException error)
            when (error.Fault == Fault.Data && Key.Columns.Any(column => column.Type.Kind == ValueKind.Other))
        {
            if (!await RemoveInvalidKeysAsync(values, cancel))
                throw;
            return await read(values);
        }
    }

    /// <summary>
    /// Finds by bisection the keys that the database cannot cast to the key's type, and sets them to null.
    /// </summary>
    /// <returns>Whether there were any.</returns>
    private async Task<bool> RemoveInvalidKeysAsync(ArraySegment<object?[]?> keys, CancellationToken cancel)
    {
        try
        {
            var binds = new BindList(database.Dialect);
            ColumnType[] types = [.. tables[0].Key.Select(column => column.Type)];
            Statement cast = binds.For(
                $"select * from {database.Dialect.Keys(binds, types, [.. keys.OfType<object?[]>()]).Sql} k"
            );
            await database.WithSessionAsync(session => session.ExecuteAsync(cast, cancel), cancel);
            return false;
        }
        catch (SyncException error) when (error.Fault == Fault.Data)
        {
            if (keys.Count > 1)
                return await RemoveInvalidKeysAsync(keys[..(keys.Count / 2)], cancel)
                    | await RemoveInvalidKeysAsync(keys[(keys.Count / 2)..], cancel);

            keys[0] = null;
            return true;
        }
    }

    private async Task<EntitySnapshot?> ReadAsync(
        IReadOnlyList<Key> keys,
        object?[]?[] values,
        long maxBytes,
        CancellationToken cancel
    )
    {
        EntityRowReader rows;
        DateTime? now = null;
        string? tableWithPolicy;
        await using (SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel))
        {
            // The source's time becomes the entities' version. It must not be later than the snapshot, or a worker with
            // an older snapshot could overwrite what another wrote from a newer one.
            var clock = new BatchedQuery(
                Statement.Of($"select {database.Dialect.Now}{database.Dialect.FromNothing}"),
                reader => now = StoredTimeParser.Local(reader.GetValue(0))
            );
            if (!database.Dialect.Capabilities.NowIsTransactionStart)
                await session.SendAsync([clock], cancel);
            await session.BeginAsync(snapshot: true, cancel);
            rows = new(session, values, (_firstOrdinal, _lastOrdinal - _firstOrdinal + 1), tableCount, maxBytes);
            foreach (PipelineEntry table in tables.Where(table => table.Table.Entry.HoldsRows))
            {
                if (!await rows.ReadAsync(table, cancel))
                    return null;
            }

            tableWithPolicy = await monitor.ProveAsync(session, now is null ? [clock] : [], cancel);
        }

        if (tableWithPolicy is not null && !AcceptsPolicies && rows.Entities.Contains(null))
            throw new SyncException(
                Fault.Denied,
                MessageCode.RowSecurity,
                $"A row policy on {tableWithPolicy} may hide rows from a function, so an entity that is not found is not deleted. "
                    + "Give the role BYPASSRLS, or set \"row_security\": \"filter\" if that view is the one to sync."
            );

        List<(Key, List<Row>?[]?)> entities = Assemble(keys, rows.Entities);
        foreach (PipelineEntry table in tables.Where(NeedsCopies))
            rows.CopyVisibleColumns(table.Table);
        return new((now!.Value - DateTime.UnixEpoch).Ticks / TimeSpan.TicksPerMicrosecond, entities, _firstOrdinal);

        bool NeedsCopies(PipelineEntry table) => table.HidesColumns || (IsTransformed && table.Parent is not null);
    }

    public bool CanFindOwners(SourceTable entry, IReadOnlyList<string> columns) =>
        tables.Any(table => table.Table == entry && table.PathFrom(columns) is not null);

    public async Task<IReadOnlyList<Key?>> FindOwnersAsync(RowSet rows, CancellationToken cancel)
    {
        var owners = new Key?[rows.Rows.Count];
        if (tables.FirstOrDefault(table => table.Table == rows.Table)?.PathFrom(rows.Columns) is not { } path)
            return owners;

        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        foreach ((int Index, object?[] Row)[] some in rows.Rows.Index().Chunk(database.Dialect.Capabilities.MaxKeys))
        {
            object?[][] values = [.. some.Select(item => Tracker.KeyReader.Fit(item.Row, path.Start))];
            Statement search = path.FromValues(database.Dialect, values, numbered: true);
            await session.ReadAsync(search, path.KeyTypes, numbered: true, Take, cancel);

            bool Take(object?[] key, long number)
            {
                owners[some[number - 1].Index] = Key.Of(key);
                return true;
            }
        }

        return owners;
    }

    private async Task<IReadOnlyList<Key>> FindAbsentAsync(
        IReadOnlyList<Key> keys,
        object?[]?[] unseen,
        CancellationToken cancel
    )
    {
        bool[] present = new bool[keys.Count];
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        foreach (PipelineEntry table in _existenceEntries)
        {
            if (Array.TrueForAll(unseen, key => key is null))
                break;

            bool mayMatchOtherSpelling = MayMatchOtherSpelling(table);
            var names = new NameList(table.Key.Select(column => column.Name));
            await table.KeysOnly.ReadRowsAsync(session, [.. unseen], names, Take, cancel);

            bool Take(int index, Row row, long _)
            {
                present[index] |= !mayMatchOtherSpelling || Key.Of(row.Values) == keys[index];
                unseen[index] = null;
                return true;
            }
        }

        return [.. keys.Where((_, i) => !present[i])];
    }

    public async Task<IReadOnlyList<Key>> ListKeysAsync(KeyRange range, Key? after, int limit, CancellationToken cancel)
    {
        KeyListing listing = Listing;
        List<Key> keys = [];
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        Statement page = listing.Page(Bound(range.From), Bound(after), Bound(range.To), limit);
        await session.ForEachAsync(page, listing.Types, row => keys.Add(Require(row)), cancel);
        return keys;
    }

    public Task<long> EstimateAsync(KeyRange range, CancellationToken cancel) =>
        database.QueryOneAsync<long>(Listing.Count(Bound(range.From), Bound(range.To)), cancel);

    public async Task<bool> HasKeylessRowsAsync(bool ifCheap, CancellationToken cancel) =>
        (!ifCheap || tables[0].Query.Table is { IsView: false })
        && tables[0].Key.Any(column => column.IsNullable)
        && await database.WithSessionAsync(session => session.ExistsAsync(Listing.Keyless(), cancel), cancel);

    public Task FindChangesAsync(ChangeWindow window, bool polledOnly, ChangedKeySink into, CancellationToken cancel) =>
        Tracker.FindChangesAsync(window, polledOnly, into, cancel);

    public async Task<EntryDependencies> FindDependenciesAsync(SourceTable entry, CancellationToken cancel)
    {
        EntryQuery query = tables.First(table => table.Table == entry).Query;
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        return await new DependencyFinder(database, session, cancel).FindAsync(entry, query);
    }

    private object?[]? Bound(Key? key) => key is { } bound ? Key.Values(bound) : null;

    /// <summary>
    /// Converts a listed row to its key, and fails if the value is not of the key's declared type. Reading by such a
    /// key would find nothing, and the entity would be taken for deleted.
    /// </summary>
    private Key Require(object?[] row) =>
        Key.Of(row) is { } key
        && (Key.IsInteger ? row[0] is not string || _existenceEntries.Length > 1 : Key.Values(key) is not null)
            ? key
            : throw new SyncException(
                Fault.Fatal,
                MessageCode.InvalidKey,
                $"{tables[0].Table.Name} has a key that is not of its declared type, {string.Join(", ", Key.Columns.Select(column => column.Type.Name))}. Correct it, or convert the column in a query."
            );

    /// <summary>
    /// Whether a search for one key can return rows that spell it differently, as "abc" finds "Abc" under a collation
    /// that ignores case.
    /// </summary>
    private bool MayMatchOtherSpelling(PipelineEntry table) =>
        table.Query.KeyFilter is null
        && table.Key.Any(column => column.Type is { Kind: ValueKind.Text or ValueKind.Other, IsPadded: false });

    private List<(Key, List<Row>?[]?)> Assemble(IReadOnlyList<Key> keys, List<Row>?[]?[] entities)
    {
        var result = new List<(Key, List<Row>?[]?)>(keys.Count);
        Dictionary<Key, List<Row>?[]> respelled = [];
        bool mayMatchOtherSpelling = _existenceEntries.Any(MayMatchOtherSpelling);
        for (int i = 0; i < keys.Count; i++)
        {
            List<Row>?[]? entity = entities[i];

            // An entity's key is spelled as in its first row. If another spelling was asked for, that key is reported
            // as absent, and the entity is returned under its own.
            if (
                mayMatchOtherSpelling
                && entity is not null
                && _existenceEntries.FirstOrDefault(table => entity[table.Table.Ordinal - _firstOrdinal] is not null)
                    is { } first
                && MayMatchOtherSpelling(first)
                && Key.Of([
                    .. first.KeyOrdinals.Select(ordinal =>
                        entity[first.Table.Ordinal - _firstOrdinal]![0].Values[ordinal]
                    ),
                ])
                    is { } own
                && own != keys[i]
            )
            {
                (respelled[own], entity) = (entity, null);
            }

            result.Add((keys[i], entity));
        }

        result.AddRange(
            respelled.Keys.Except(respelled.Count == 0 ? [] : keys).Select(key => (key, (List<Row>?[]?)respelled[key]))
        );
        return result;
    }
}

using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Values;

namespace SyncEngine.Sources;

/// <summary>A domain's source.</summary>
internal interface ISource
{
    IReadOnlyList<SourceTable> Tables { get; }

    /// <summary>The server, and every relation that the entries' rows come from, as they were bound.</summary>
    ICatalogMonitor Catalog { get; }

    /// <summary>What may keep its stamps from showing every change, each with its fix.</summary>
    IReadOnlyList<string> StampWarnings { get; }

    /// <summary>The statements that each session begins with, which may decide what it reads.</summary>
    IReadOnlyList<string> OnConnect { get; }

    /// <summary>Under <c>all_tables_except</c>: the tables of the entries' schemas that neither it nor an entry names.</summary>
    IReadOnlyList<string> UnlistedTables { get; }

    /// <summary>Names a polled stamp that has no zone; null if there is none.</summary>
    string? ZonelessStamp { get; }

    /// <summary>Asks the database what each entry reads.</summary>
    /// <returns>By ordinal.</returns>
    Task<IReadOnlyList<EntryDependencies>> ListDependenciesAsync(CancellationToken cancel);

    Task<SourceClock> ReadClockAsync(CancellationToken cancel);

    Task<IReadOnlyList<Row>> ReadLookupAsync(SourceTable table, CancellationToken cancel);

    /// <summary>Reads some of the tables by a key. Null if it reported an error.</summary>
    /// <param name="anchor">The one extract whose rows decide that an entity exists; null for any extract.</param>
    Task<IEntitySource?> BindKeyAsync(
        IReadOnlyList<LocatedName> key,
        IReadOnlyList<SourceTable> tables,
        SourceTable? anchor,
        Problems problems,
        CancellationToken cancel
    );

    /// <summary>Checks that the log can yield these keys, writing nothing. Null if it reported an error.</summary>
    Task<IChangeLog?> BindLogAsync(IReadOnlyList<IEntitySource> pipelines, Problems problems, CancellationToken cancel);
}

/// <summary>Keys from <paramref name="From"/> to <paramref name="To"/>, both included, in the source's own order.</summary>
internal sealed record KeyRange(Key? From = null, Key? To = null)
{
    public static readonly KeyRange All = new();
}

/// <summary>The rows of some entities, from one snapshot.</summary>
/// <param name="Version">The source's time at the snapshot, in microseconds.</param>
/// <param name="Entities">Rows by <see cref="SourceTable.Ordinal"/>; null for an entity that does not exist.</param>
internal sealed record EntitySnapshot(long Version, List<(Key Key, List<Row>?[]? Rows)> Entities);

/// <summary>Some rows of an entry, by columns that identify them.</summary>
internal sealed record RowSet(SourceTable Table, IReadOnlyList<string> Columns, IReadOnlyList<object?[]> Rows);

/// <summary>Tables that share a key. Calls may overlap.</summary>
internal interface IEntitySource
{
    KeySchema Key { get; }

    IReadOnlyList<SourceTable> Tables { get; }

    /// <summary>What it leaves out is proved absent: a read that a migration may have cut short fails.</summary>
    /// <returns>Null once the rows take more than about <paramref name="maxBytes"/> of memory.</returns>
    /// <exception cref="SyncException">With <see cref="Fault.Data"/>, if the query fails on one of these keys.</exception>
    Task<EntitySnapshot?> ReadAsync(IReadOnlyList<Key> keys, long maxBytes, CancellationToken cancel);

    /// <summary>Those of the keys that no entity has.</summary>
    Task<IReadOnlyList<Key>> FindAbsentAsync(IReadOnlyList<Key> keys, CancellationToken cancel);

    /// <summary>For each row, the entity that it belongs to now; null if none is found.</summary>
    Task<IReadOnlyList<Key?>> FindOwnersAsync(RowSet rows, CancellationToken cancel);

    /// <summary>One page of keys in the source's order, which no other system need share.</summary>
    Task<IReadOnlyList<Key>> ListKeysAsync(KeyRange range, Key? after, int limit, CancellationToken cancel);

    /// <summary>Roughly how many entities a range has, for showing progress.</summary>
    Task<long> EstimateAsync(KeyRange range, CancellationToken cancel);

    /// <summary>Whether the first extract has rows whose key is NULL, which belong to no entity.</summary>
    /// <param name="ifCheap">Whether to ask only a table, and no query or view.</param>
    Task<bool> HasKeylessRowsAsync(bool ifCheap, CancellationToken cancel);

    /// <summary>Whether any change is found only by its stamp.</summary>
    bool IsPolled { get; }

    /// <summary>The ways in which it is polled.</summary>
    IEnumerable<FollowedTable> FollowedTables { get; }

    /// <summary>Finds entities by stamps.</summary>
    /// <param name="polledOnly">Leaves out the entries that the log reports.</param>
    Task FindChangesAsync(ChangeWindow window, bool polledOnly, ChangedKeySink into, CancellationToken cancel);

    /// <summary>The tables whose changed rows lead to entities.</summary>
    IReadOnlyList<IRowKeyResolver> KeyResolvers { get; }
}

/// <summary>The way from a changed row of one table to the entities that show it.</summary>
internal interface IRowKeyResolver
{
    /// <summary>The one that reads the table.</summary>
    SourceTable Entry { get; }

    TableInfo Table { get; }

    /// <summary>All that has to be known of the row.</summary>
    IReadOnlyList<Column> Columns { get; }

    /// <param name="rows">The values of <see cref="Columns"/>, typed or as text.</param>
    Task ResolveAsync(IEnumerable<object?[]> rows, KeySet into, CancellationToken cancel);
}

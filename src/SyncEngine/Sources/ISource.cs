using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sources;

/// <summary>The database that a domain reads, with the entries of <c>source.json</c> checked against it.</summary>
internal interface ISource
{
    IReadOnlyList<SourceTable> Tables { get; }

    /// <summary>
    /// The catalog snapshot of the server and of every relation that the entries read, taken when the source was bound.
    /// </summary>
    ICatalogMonitor Catalog { get; }

    /// <summary>Reasons why polling the stamps may miss changes, each with its fix.</summary>
    IReadOnlyList<CodedMessage> StampWarnings { get; }

    /// <summary>The statements that each session begins with. They may affect which rows it sees.</summary>
    IReadOnlyList<string> OnConnect { get; }

    /// <summary>
    /// Under <c>all_tables_except</c>: the tables of the entries' schemas that neither it nor an entry names.
    /// </summary>
    IReadOnlyList<string> UnlistedTables { get; }

    /// <summary>The name of a polled stamp column that has no time zone; null if there is none.</summary>
    string? ZonelessStamp { get; }

    /// <summary>Asks the database what each entry reads.</summary>
    /// <returns>One item for each entry, by the entry's ordinal.</returns>
    Task<IReadOnlyList<EntryDependencies>> ListDependenciesAsync(CancellationToken cancel);

    Task<SourceClock> ReadClockAsync(CancellationToken cancel);

    Task<IReadOnlyList<Row>> ReadLookupAsync(SourceTable table, CancellationToken cancel);

    /// <summary>
    /// Creates the reader for one pipeline, whose entries share a key. Returns null if it reported an error.
    /// </summary>
    /// <param name="anchor">
    /// The one extract whose rows decide that an entity exists; null if a row in any extract is enough.
    /// </param>
    Task<IEntitySource?> BindKeyAsync(
        IReadOnlyList<LocatedName> key,
        IReadOnlyList<SourceTable> tables,
        SourceTable? anchor,
        Problems problems,
        CancellationToken cancel
    );

    /// <summary>
    /// Checks that log capture can find the pipelines' keys, and writes nothing. Returns null if it reported an error.
    /// </summary>
    Task<IChangeLog?> BindLogAsync(IReadOnlyList<IEntitySource> pipelines, Problems problems, CancellationToken cancel);
}

/// <summary>
/// Keys from <paramref name="From"/> to <paramref name="To"/>, both included, in the source's own order.
/// </summary>
internal sealed record KeyRange(Key? From = null, Key? To = null)
{
    public static readonly KeyRange All = new();
}

/// <summary>The rows of some entities, from one snapshot.</summary>
/// <param name="Version">The source's time at the snapshot, in microseconds.</param>
/// <param name="Entities">The rows of each entry; null for an entity that does not exist.</param>
/// <param name="FirstOrdinal">The <see cref="SourceTable.Ordinal"/> of the entry whose rows come first.</param>
internal sealed record EntitySnapshot(long Version, List<(Key Key, List<Row>?[]? Rows)> Entities, int FirstOrdinal);

/// <summary>Identifies some rows of an entry by their values in the given columns.</summary>
internal sealed record RowSet(SourceTable Table, IReadOnlyList<string> Columns, IReadOnlyList<object?[]> Rows);

/// <summary>
/// Reads the entities of one pipeline, and finds the keys of those that have changed. It allows concurrent calls.
/// </summary>
internal interface IEntitySource
{
    KeySchema Key { get; }

    IReadOnlyList<SourceTable> Tables { get; }

    /// <summary>
    /// Reads entities from one snapshot. An entity that comes back as null is certain not to exist: if a migration may
    /// have hidden rows from the read, the read fails instead.
    /// </summary>
    /// <returns>Null once the rows take more than about <paramref name="maxBytes"/> of memory.</returns>
    /// <exception cref="SyncException">
    /// With <see cref="Fault.Data"/>, if the query fails on one of these keys.
    /// </exception>
    Task<EntitySnapshot?> ReadAsync(IReadOnlyList<Key> keys, long maxBytes, CancellationToken cancel);

    /// <summary>Returns the given keys for which the source has no entity.</summary>
    Task<IReadOnlyList<Key>> FindAbsentAsync(IReadOnlyList<Key> keys, CancellationToken cancel);

    /// <summary>Whether an entry can be searched by these columns. A query that reads one key at a time cannot.</summary>
    bool CanFindOwners(SourceTable entry, IReadOnlyList<string> columns);

    /// <summary>
    /// For each row, the entity that it belongs to now, or null if none is found. Null proves that the row is gone only
    /// where <see cref="CanFindOwners"/> is true.
    /// </summary>
    Task<IReadOnlyList<Key?>> FindOwnersAsync(RowSet rows, CancellationToken cancel);

    /// <summary>
    /// Lists one page of keys in the source's sort order, which may differ from the target's and from .NET's.
    /// </summary>
    Task<IReadOnlyList<Key>> ListKeysAsync(KeyRange range, Key? after, int limit, CancellationToken cancel);

    /// <summary>Roughly how many entities a range has, for showing progress.</summary>
    Task<long> EstimateAsync(KeyRange range, CancellationToken cancel);

    /// <summary>Whether the first extract has rows whose key is NULL, which belong to no entity.</summary>
    /// <param name="ifCheap">If true, returns false for a query or a view instead of running it.</param>
    Task<bool> HasKeylessRowsAsync(bool ifCheap, CancellationToken cancel);

    /// <summary>Whether any table's changes are found by polling a stamp, and not in the log.</summary>
    bool IsPolled { get; }

    /// <summary>Whether the change log reports this pipeline's changes.</summary>
    bool UsesLog { get; }

    /// <summary>The tables whose changes are found by polling a stamp.</summary>
    IEnumerable<FollowedTable> FollowedTables { get; }

    /// <summary>Finds the keys of the entities that have a row with a stamp in the window.</summary>
    /// <param name="polledOnly">Whether to skip the entries whose changes the log reports.</param>
    Task FindChangesAsync(ChangeWindow window, bool polledOnly, ChangedKeySink into, CancellationToken cancel);

    /// <summary>A resolver for each table whose changed rows can be traced to entity keys.</summary>
    IReadOnlyList<IRowKeyResolver> KeyResolvers { get; }
}

/// <summary>Turns changed rows of one table into the keys of the entities that they affect.</summary>
internal interface IRowKeyResolver
{
    /// <summary>The entry that reads the table.</summary>
    SourceTable Entry { get; }

    TableInfo Table { get; }

    /// <summary>The columns of a changed row that are needed to find its keys.</summary>
    IReadOnlyList<Column> Columns { get; }

    /// <summary>The same columns as the entry returns them. A query or a view may rename them.</summary>
    IReadOnlyList<Column> EntryColumns { get; }

    /// <param name="rows">The values of <see cref="Columns"/>, typed or as text.</param>
    Task ResolveAsync(IEnumerable<object?[]> rows, KeySet into, CancellationToken cancel);
}

using System.Runtime.CompilerServices;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Embeddings;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.Targets;

internal delegate Task<IReadOnlyList<ITarget>> CoWriterSearch(IReadOnlyList<string> names, CancellationToken cancel);

/// <summary>
/// What a driver needs in order to bind a target: the target's definition, and the source that it has to fit.
/// </summary>
/// <param name="Key">Null if the source's side of the key has an error.</param>
/// <param name="Zone">The time zone of source times that carry no zone.</param>
/// <param name="MayAddAsync">Whether a transform may add a given column to a table.</param>
internal sealed record TargetContext(
    Domain Domain,
    TargetDefinition Definition,
    KeySchema? Key,
    IReadOnlyList<SourceTable> Tables,
    TimeZoneInfo Zone,
    Func<SourceTable, string, Task<bool>> MayAddAsync,
    Problems Problems
)
{
    /// <summary>
    /// Whether <see cref="Zone"/> is only the source's present offset from UTC, because the name of its zone is
    /// unknown.
    /// </summary>
    public bool ZoneIsPresentOffset { get; init; }

    /// <summary>A place for what a driver reads once for all the pipelines of the domain.</summary>
    public StrongBox<object> Shared { get; init; } = new();

    /// <summary>
    /// The target registers its tables here, so that a column which a transform adds and a table lacks is detected.
    /// </summary>
    public AddedColumnDetector AddedColumns { get; init; } = new([]);

    /// <summary>
    /// Runs the transforms on a sample of entities, and returns the columns that they add to a table.
    /// </summary>
    public Func<SourceTable, Task<List<AddedColumn>>>? SampleAddedAsync { get; init; }

    /// <summary>
    /// For each of some rows, returns the key of the entity that the row now belongs to in the source.
    /// </summary>
    public Func<RowSet, CancellationToken, Task<IReadOnlyList<Key?>>>? FindOwnersAsync { get; init; }

    /// <summary>See <see cref="IEntitySource.CanFindOwners"/>.</summary>
    public Func<SourceTable, IReadOnlyList<string>, bool>? CanFindOwners { get; init; }

    /// <summary>Reads and transforms entities, as a load does.</summary>
    public Func<IReadOnlyList<Key>, CancellationToken, IAsyncEnumerable<EntityBatch>>? ReadEntitiesAsync { get; init; }

    /// <summary>Connects an embedding to its service. It returns null if it reported an error.</summary>
    public Func<EmbeddingDefinition, Embedder?> FindEmbedder { get; init; } = _ => null;

    /// <summary>Set if the pipeline copies a table that has no key.</summary>
    public IWholeTableSource? WholeTable { get; init; }

    /// <summary>Returns the targets of the other domains that name one of the given tables.</summary>
    public CoWriterSearch? FindCoWritersAsync { get; init; }

    /// <summary>
    /// A digest of the columns that are synced. If the domain has transforms, it covers every source column, because a
    /// transform may read any.
    /// </summary>
    public string ShapeOf(IEnumerable<string> written)
    {
        IEnumerable<string> read =
            from table in Tables
            where !Domain.Transforms.IsEmpty && table.Entry.Type != QueryType.Changes
            from column in table.Columns
            select $"{table.Name}.{column.Name} {column.Type.Kind}";
        IEnumerable<string> key = Key?.Columns.Select(column => $"{column.Name} {column.Type.Kind}") ?? [];
        return Digest.Of([.. key, .. written.Order(StringComparer.Ordinal), .. read.Order(StringComparer.Ordinal)]);
    }

    /// <summary>The context for an index that has no source, and is filled only through the search API.</summary>
    public static TargetContext WithoutSource(Domain domain, Problems problems) =>
        new(domain, domain.Target, null, [], TimeZoneInfo.Utc, (_, _) => Task.FromResult(false), problems);

    public SourceTable? FindTable(LocatedName name, bool orLookup = false) =>
        Problems.Resolve(
            name,
            Tables.Where(table => table.Entry.HoldsRows || (orLookup && table.Entry.Type == QueryType.Lookup)),
            table => table.Name,
            orLookup
                ? "an extract, staging or lookup entry of source.json"
                : "an extract or staging entry of source.json"
        );

    /// <summary>
    /// Whether a table's rows can have this column when they are written, from the source or from a transform.
    /// </summary>
    public async Task<bool> SuppliesAsync(SourceTable table, string column) =>
        !table.IsDescribed || table.Has(column) || (table.Entry.HoldsRows && await MayAddAsync(table, column));

    public async Task RequireColumnAsync(SourceTable table, LocatedName column)
    {
        if (table.Has(column.Text) || !await SuppliesAsync(table, column.Text))
            Problems.Resolve(column, table.Columns, known => known.Name, $"a column of the source entry {table.Name}");
    }
}

using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>A statement that finds the entity keys for a batch of changed rows.</summary>
/// <param name="For">Builds the statement from the rows, and from <see cref="JoinPath.IsFenced"/>.</param>
/// <param name="Types">The types of the columns that the statement returns.</param>
/// <param name="MaxRows">The most rows that the database takes in one statement.</param>
internal sealed record KeySearch(
    Func<IReadOnlyList<object?[]>, bool, Statement> For,
    IReadOnlyList<ColumnType> Types,
    int MaxRows
);

/// <summary>Turns changed rows of one table into the keys of the entities, in one pipeline, that they affect.</summary>
/// <param name="Entry">The entry that reads the table.</param>
/// <param name="Search">Null if the row's own columns are the key.</param>
internal sealed record RowKeyResolver(
    KeyReader KeyReader,
    SourceTable Entry,
    TableInfo Table,
    IReadOnlyList<Column> Columns,
    KeySearch? Search,
    Place Place
) : IRowKeyResolver
{
    /// <summary>More rows than this in one statement would only make its plan worse.</summary>
    private const int MostRowsPerSearch = 10_000;

    /// <summary>
    /// Whether the engine inferred the table, which the files do not list. A problem with it must then not stop the
    /// domain.
    /// </summary>
    public bool IsInferred { get; init; }

    public IReadOnlyList<Column> EntryColumns { get; init; } = Columns;

    /// <summary>For a linked entry that reads only some columns of its table: those columns. Otherwise null.</summary>
    public IReadOnlyList<Column>? ReadColumns { get; init; }

    /// <summary>The key of a row whose own columns hold it, as when <see cref="Search"/> is null.</summary>
    public Key? KeyOf(object?[] row) => KeyReader.KeyOf(row, Types);

    private ColumnType[] Types { get; } = [.. Columns.Select(column => column.Type)];

    public async Task ResolveAsync(IEnumerable<object?[]> rows, KeySet into, CancellationToken cancel)
    {
        if (Search is null)
        {
            into.AddRange(rows.Select(KeyOf).OfType<Key>());
            return;
        }

        int chunkSize = Math.Min(Search.MaxRows, MostRowsPerSearch);
        foreach (object?[][] some in rows.Select(row => KeyReader.Fit(row, Columns)).Chunk(chunkSize))
            await KeyReader.FindAsync(isFenced => Search.For(some, isFenced), Search.Types, into, setup: null, cancel);
    }
}

/// <summary>
/// A query that finds one entry's changed rows by their stamp, with the join path from those rows to entity keys.
/// </summary>
/// <param name="Table">The base table that has the stamp; null if that is not known.</param>
internal sealed record StampPoll(SourceTable Entry, EntryQuery Changed, JoinPath PathToKey, TableInfo? Table)
{
    /// <summary>Whether the engine inferred this poll, which the domain's files do not ask for.</summary>
    public bool IsInferred { get; init; }

    /// <summary>
    /// Whether log capture reports the same changes. The poll is then used only to search a past period.
    /// </summary>
    public bool IsLogged { get; init; }
}

using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>Asks for the keys of some rows.</summary>
/// <param name="For">Gets the rows, and whether the plain statement has failed on a value.</param>
/// <param name="MaxRows">The most that one statement takes.</param>
internal sealed record KeySearch(
    Func<IReadOnlyList<object?[]>, bool, Statement> For,
    IReadOnlyList<ColumnType> Types,
    int MaxRows
);

/// <summary>The way from a changed row of one table to the entities of one feed.</summary>
/// <param name="Entry">The one that reads the table.</param>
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

    /// <summary>Whether the engine found it by itself. Nothing may then fail for its sake.</summary>
    public bool IsInferred { get; init; }

    /// <summary>The key of a row that needs no search.</summary>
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

/// <summary>Finds the keys of one entry's changed rows.</summary>
/// <param name="Table">The base table whose rows bear the stamp; null if that is not known.</param>
internal sealed record StampPoll(SourceTable Entry, EntryQuery Changed, JoinPath PathToKey, TableInfo? Table)
{
    /// <summary>Whether the engine found it by itself.</summary>
    public bool IsInferred { get; init; }

    /// <summary>Whether the log reports the same changes, so that only a search of the past needs it.</summary>
    public bool IsLogged { get; init; }
}

using SyncEngine.Embeddings;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Embeddings;

/// <summary>One embedding of a table target: where its texts come from, and where its vectors are stored.</summary>
/// <param name="Source">The entry whose rows have the texts.</param>
/// <param name="TextColumns">The entry's column for each placeholder.</param>
/// <param name="Table">The table that holds the vectors: the entry's own, or its table of chunks.</param>
internal sealed record TableEmbedding(
    SourceTable Source,
    IReadOnlyList<string> TextColumns,
    TableMapping Table,
    EmbeddingColumns Columns
)
{
    public Embedder Embedder => Columns.Embedder;

    public bool HasChunks => Embedder.Definition.Chunk is not null;

    /// <summary>Stored vectors are found by the entity if an index allows it, so that a text can move between its rows.</summary>
    public IReadOnlyList<Column> LookupColumns { get; } =
        Table.IsIndexedByEntity
            ? Table.Leading!
            : [.. Table.Key.SkipLast(Columns.Embedder.Definition.Chunk is null ? 0 : 1)];

    /// <inheritdoc cref="Embedder.TextsOf" path="/exception"/>
    public List<HashedText> TextsOf(Row row) =>
        Embedder.TextsOf([.. TextColumns.Select(column => Format(ValueOf(row, column)))]);

    /// <summary>The values under which <see cref="QueryOf"/> finds the stored vectors that a row of the table may reuse.</summary>
    public object?[] LookupKeyOf(Row row, object?[] entityKey) =>
        Table.IsIndexedByEntity
            ? entityKey
            :
            [
                .. LookupColumns.Select(column =>
                    ValueOf(row, Table.SourceNames.GetValueOrDefault(column, column.Name))
                ),
            ];

    /// <param name="rows">SQL for the rows to search.</param>
    public KeyedQuery QueryOf(SqlDialect dialect, string rows, IReadOnlyList<Column> columns) =>
        new(dialect, rows, LookupColumns, columns) { Zones = Table.Zones };

    /// <summary>Converts a new vector to a value that its column takes.</summary>
    public object ToValue(ReadOnlyMemory<float> vector) =>
        Columns.Vector.Type.Kind == ValueKind.Array
            ? Array.ConvertAll(vector.ToArray(), number => (object?)number)
            : System.Text.Json.JsonSerializer.Serialize(vector);

    private static object? ValueOf(Row row, string column) =>
        row.Shape.IndexOf(column) is >= 0 and int ordinal ? row.Peek(ordinal) : null;

    private static string Format(object? value) =>
        (value is null ? null : JsonValues.Normalize(value)) switch
        {
            null => "",
            object?[] items => string.Join('\n', items.OfType<object>().Select(Format)),
            var one => ValueText.Format(one),
        };
}

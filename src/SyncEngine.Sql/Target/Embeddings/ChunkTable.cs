using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Embeddings;

/// <summary>
/// The child table that holds the chunks of an embedding. It is described as if the domain had one more entry and one more
/// table, so that its rows are created, written, deleted and compared like any others.
/// </summary>
/// <param name="Source">Its columns are those that fill the parent's primary key, the chunk's number, and its text.</param>
internal sealed record ChunkTable(TargetTable Target, SourceTable Source)
{
    private const string NumberColumn = "chunk",
        TextColumn = "text";

    /// <param name="ordinal">A position in an entity that no other entry has.</param>
    /// <returns>Null if it reported an error.</returns>
    public static ChunkTable? Plan(
        EmbeddingDefinition embedding,
        TargetTable parent,
        SourceTable parentSource,
        TargetContext binding,
        int ordinal
    )
    {
        Place place = embedding.Name.Place;
        List<ColumnMapping> key =
        [
            .. parent.PrimaryKey.Select(column => new ColumnMapping(column, parent.SourceOf(column))),
        ];
        if (FindFlaw(key, parentSource, binding) is var (message, fix))
        {
            binding.Problems.Error(MessageCode.InvalidSetting, place, message, fix);
            return null;
        }

        string name = NameOf(embedding, parent);
        (LocatedName number, LocatedName text) = (new(NumberColumn, place), new(TextColumn, place));
        List<Column> columns =
        [
            .. key.Select(pair => new Column(pair.Source.Text, parentSource.TypeOf(pair.Source.Text))),
            new(NumberColumn, ColumnType.Integer with { Precision = 32 }),
            new(TextColumn, ColumnType.Text),
        ];
        var target = new TargetTable(
            new(name, place),
            parent.Schema,
            new(name, place),
            [.. parent.PrimaryKey, number],
            place
        )
        {
            Columns = [.. key, new(number, number), new(text, text)],
        };
        return new(target, new(new(name, QueryType.Extract, place), ordinal, columns, []));
    }

    public static string NameOf(EmbeddingDefinition embedding, TargetTable parent) =>
        parent.Name.Text is [.. var start, '"']
            ? $"{start}_{embedding.Name}\""
            : $"{parent.Name.Text}_{embedding.Name}";

    /// <summary>Whether an existing table has the columns for chunks. Its vectors may have been dropped, to change their length.</summary>
    public static bool HasChunkColumns(TableInfo table) =>
        new[] { NumberColumn, TextColumn }.All(name =>
            Problems.Matches(name, table.Columns, column => column.Name).Count > 0
        );

    /// <summary>The row for one chunk of a parent row's text.</summary>
    public static Row RowOf(SourceTable chunks, Row parent, int number, string text) =>
        new(
            chunks.Shape,
            [
                .. chunks
                    .Columns.SkipLast(2)
                    .Select(column => parent.Contains(column.Name) ? parent[column.Name] : null),
                number,
                text,
            ]
        );

    private static (string Message, string Fix)? FindFlaw(
        List<ColumnMapping> key,
        SourceTable parent,
        TargetContext binding
    )
    {
        IEnumerable<string> keySources = key.Select(pair => pair.Source.Text);
        bool hasEntityKey =
            binding.Key?.Columns.All(column => keySources.Contains(column.Name, StringComparer.OrdinalIgnoreCase))
            != false;
        IEnumerable<string> names = keySources.Concat(key.Select(pair => pair.Target.Text));
        return ((TableTargetDefinition)binding.Definition).OnMissing == OnMissing.Keep
                ? (
                    "A text that shrinks has fewer chunks, and \"on_missing\": \"keep\" would leave the old ones.",
                    "Set \"on_missing\" to \"delete\" or \"mark\"."
                )
            : parent.Entry.Link is not null || !hasEntityKey
                ? (
                    "\"chunk\" needs an entry with no link, whose table has the entity's key in its primary key.",
                    "Sync this table in a domain of its own."
                )
            : names.Intersect([NumberColumn, TextColumn], StringComparer.OrdinalIgnoreCase).Any()
                ? (
                    $"The table of chunks has the columns {NumberColumn} and {TextColumn}, and the primary key has one of those names.",
                    "Rename that column in a query."
                )
            : null;
    }
}

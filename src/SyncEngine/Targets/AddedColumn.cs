using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.Targets;

/// <summary>A column that a transform has added to the rows of a source entry. This record is stored as JSON.</summary>
/// <param name="Kind">A kind of value that can hold all the values seen in the column.</param>
internal sealed record AddedColumn(
    [property: JsonPropertyName("entry")] string Entry,
    [property: JsonPropertyName("name")] string Name,
    [property: JsonPropertyName("kind"), JsonConverter(typeof(JsonStringEnumConverter<ValueKind>))] ValueKind Kind
)
{
    public Column ToColumn() => new(Name, new(Kind, Kind.ToString()));

    public bool Is(string entry, string name) =>
        Entry == entry && Name.Equals(name, StringComparison.OrdinalIgnoreCase);

    /// <summary>
    /// Finds the added columns that have a value in some row. A column that is always NULL is skipped, because its type
    /// is unknown and it has no data to lose.
    /// </summary>
    /// <param name="isWanted">Selects the columns to examine, by name.</param>
    public static List<AddedColumn> FindIn(
        IEnumerable<Entity> entities,
        SourceTable source,
        Func<string, bool> isWanted
    )
    {
        Dictionary<NameList, int[]> ordinalsByShape = new() { [source.Shape] = [] };
        OrderedDictionary<string, ValueKind> kinds = new(StringComparer.OrdinalIgnoreCase);
        foreach (Row row in entities.SelectMany(entity => entity.RowsAt(source.Ordinal) ?? []).OfType<Row>())
        {
            IReadOnlyList<string> names = row.Columns;
            if (!ordinalsByShape.TryGetValue(row.Shape, out int[]? ordinals))
                ordinalsByShape[row.Shape] = ordinals = FindOrdinals(names);

            foreach (int ordinal in ordinals)
            {
                if (KindOf(row.Peek(ordinal)) is { } kind)
                    kinds[names[ordinal]] = kinds.TryGetValue(names[ordinal], out ValueKind other)
                        ? Common(kind, other)
                        : kind;
            }
        }

        return [.. kinds.Select(column => new AddedColumn(source.Name, column.Key, column.Value))];

        int[] FindOrdinals(IReadOnlyList<string> names) =>
            [.. Enumerable.Range(0, names.Count).Where(i => !source.Has(names[i]) && isWanted(names[i]))];
    }

    /// <returns>Null for NULL, and for a value that no column can hold.</returns>
    private static ValueKind? KindOf(object? value)
    {
        try
        {
            return (value is null ? null : JsonValues.Normalize(value)) switch
            {
                null => null,
                bool => ValueKind.Boolean,
                long or int or short => ValueKind.Integer,
                decimal => ValueKind.Decimal,
                float => ValueKind.Single,
                double => ValueKind.Double,
                byte[] => ValueKind.Binary,
                Guid => ValueKind.Uuid,
                DateOnly => ValueKind.Date,
                TimeOnly => ValueKind.Time,
                DateTime time => time.Kind == DateTimeKind.Utc ? ValueKind.Instant : ValueKind.Timestamp,
                JsonElement or object?[] => ValueKind.Json,
                _ => ValueKind.Text,
            };
        }
        catch (SyncException)
        {
            return null;
        }
    }

    private static ValueKind Common(ValueKind one, ValueKind other) =>
        one == other ? one
        : new ColumnType(one, "").IsNumber && new ColumnType(other, "").IsNumber ? ValueKind.Decimal
        : ValueKind.Text;
}

using System.Globalization;
using System.Text;
using System.Text.Json;
using SyncEngine.Faults;
using SyncEngine.Values;

namespace SyncEngine.Keys;

/// <summary>
/// An entity's key as text. A composite key joins its parts with <c>|</c>, and escapes <c>|</c> and <c>\</c> in them.
/// </summary>
internal readonly record struct Key(string Text)
{
    public override string ToString() => Text;
}

/// <summary>
/// The columns of an entity's key. Converts between their values and the key's text. Each value has one canonical text,
/// so that keys from the source, the target and the log can be compared as strings.
/// </summary>
internal sealed class KeySchema(IReadOnlyList<Column> columns)
{
    public IReadOnlyList<Column> Columns { get; } =
    [.. columns.Select(column => column with { Type = Unbounded(column.Type) })];

    public bool IsInteger { get; } = columns is [{ Type.Kind: ValueKind.Integer }];

    /// <summary>
    /// Builds the key from its columns' values. Returns null if a value is NULL or cannot be converted to its column's
    /// type.
    /// </summary>
    public Key? Of(ReadOnlySpan<object?> values)
    {
        if (IsInteger && values[0] is long number)
            return new Key(number.ToString(CultureInfo.InvariantCulture));
        if (values.Length == 1)
            return Format(values[0], Columns[0].Type) is { } only ? new Key(only) : null;

        var text = new StringBuilder();
        for (int i = 0; i < values.Length; i++)
        {
            if (Format(values[i], Columns[i].Type) is not { } part)
                return null;
            text.Append(i == 0 ? "" : "|").Append(part.Replace(@"\", @"\\").Replace("|", @"\|"));
        }

        return new Key(text.ToString());
    }

    /// <summary>Reads a key as a person typed it, so that <c>007</c> is the integer 7.</summary>
    public Key? Parse(string text) => Split(text) is { } parts ? Of(parts) : null;

    /// <summary>
    /// The key's values, in their columns' types. Returns null if the text is not a canonical key of this schema, such
    /// as the id of a document that another program wrote.
    /// </summary>
    public object?[]? Values(Key key)
    {
        if (
            IsInteger
            && key.Text is [>= '1' and <= '9', ..]
            && long.TryParse(key.Text, NumberStyles.None, CultureInfo.InvariantCulture, out long number)
            && char.IsAsciiDigit(key.Text[^1])
        )
            return [number];
        if (Split(key.Text) is not { } parts)
            return null;

        object?[] values = [.. parts.Select((part, i) => Typed(part, Columns[i].Type))];
        return Of(values) == key ? values : null;
    }

    public string[]? Split(string text)
    {
        if (Columns.Count == 1)
            return [text];

        List<string> parts = [];
        var part = new StringBuilder();
        for (int i = 0; i < text.Length; i++)
        {
            if (text[i] == '|')
            {
                parts.Add(part.ToString());
                part.Clear();
            }
            else
            {
                part.Append(text[i] == '\\' && i + 1 < text.Length ? text[++i] : text[i]);
            }
        }

        return parts.Count + 1 == Columns.Count ? [.. parts, part.ToString()] : null;
    }

    // Length and scale are dropped, because a key from another table or from the target may be wider than this column,
    // and must not be rounded to fit.
    private static ColumnType Unbounded(ColumnType type) => type with { Length = null, Precision = null, Scale = null };

    private static string? Format(object? value, ColumnType type) =>
        Typed(value, type) switch
        {
            null => null,
            long number => number.ToString(CultureInfo.InvariantCulture),
            var number when type.Kind == ValueKind.Decimal && ExactNumber.From(number) is { } exact => exact
                .WithoutTrailingZeros()
                .ToString(),
            var other => ValueText.Format(other),
        };

    /// <summary>Converts the items of an array in a key. The key's text holds the array as JSON.</summary>
    private static object?[] Items(JsonElement array, ColumnType element) =>
        [
            .. array
                .EnumerateArray()
                .Select(item =>
                    item.ValueKind switch
                    {
                        JsonValueKind.Null => null,
                        JsonValueKind.Array => Items(item, element),
                        _ => Typed(
                            item.ValueKind == JsonValueKind.String ? item.GetString() : item.GetRawText(),
                            element
                        ),
                    }
                ),
        ];

    /// <summary>
    /// Converts a value, or its text in a key, to the given type. Returns null if it cannot be converted.
    /// </summary>
    public static object? Typed(object? value, ColumnType type)
    {
        try
        {
            return value switch
            {
                null => null,
                string text
                    when type.Kind == ValueKind.Integer
                        && long.TryParse(text, CultureInfo.InvariantCulture, out long number) => number,
                string text when type.Kind == ValueKind.Binary => text.StartsWith(@"\x", StringComparison.Ordinal)
                    ? Convert.FromHexString(text.AsSpan(2))
                    : Convert.FromBase64String(text),
                string text when type.Kind == ValueKind.Array && text.StartsWith('[') && text.EndsWith(']') => Items(
                    JsonElement.Parse(text),
                    type.Element!
                ),
                _ => ValueCoercion.Convert(value, type, type, TimeZonePair.Utc),
            };
        }
        catch (Exception error) when (error is SyncException or FormatException or JsonException)
        {
            return null;
        }
    }
}

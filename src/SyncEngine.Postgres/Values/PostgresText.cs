using System.Globalization;
using System.Text;
using SyncEngine.Values;

namespace SyncEngine.Postgres.Values;

/// <summary>Formats and parses values in PostgreSQL's text format, which every type supports.</summary>
internal static class PostgresText
{
    public static string Format(object value, ColumnType type) =>
        value switch
        {
            byte[] bytes => @"\x" + Convert.ToHexStringLower(bytes),
            object?[] items => $"{{{string.Join(',', items.Select(item => Element(item, type)))}}}",
            _ => ValueText.Format(value),
        };

    /// <summary>
    /// Parses text to a .NET value. The text itself is returned if no .NET type holds the value exactly.
    /// </summary>
    public static object Parse(string text, ColumnType type)
    {
        CultureInfo invariant = CultureInfo.InvariantCulture;
        int position = 0;
        return type.Kind switch
        {
            // An array whose first index is not 1 begins with its bounds instead of a brace, and stays text.
            ValueKind.Array when text.StartsWith('{') => ParseArray(text, ref position, type.Element!),
            ValueKind.Boolean => text == "t",
            ValueKind.Integer => type.Precision == 16 ? short.Parse(text, invariant)
            : type.Precision == 32 ? int.Parse(text, invariant)
            : (object)long.Parse(text, invariant),
            ValueKind.Decimal => ExactNumber.From(text)?.ToValue(),
            ValueKind.Single => float.Parse(text, invariant),
            ValueKind.Double => double.Parse(text, invariant),
            ValueKind.Binary => Convert.FromHexString(text.AsSpan(2)),
            ValueKind.Uuid => Guid.Parse(text),
            ValueKind.Date => ValueText.ParseTime(text) is { } day ? DateOnly.FromDateTime(day) : null,
            ValueKind.Time => TimeOnly.TryParse(text, invariant, out TimeOnly time) ? time : null,
            ValueKind.Timestamp or ValueKind.Instant => PostgresTimes.ParseTimestamp(text),
            _ => (object?)null,
        } ?? text;
    }

    private static string Element(object? item, ColumnType array) =>
        item switch
        {
            null => "NULL",
            object?[] => Format(item, array),
            _ => $"\"{Format(item, array.Element ?? array).Replace(@"\", @"\\").Replace("\"", "\\\"")}\"",
        };

    private static object?[] ParseArray(string text, ref int position, ColumnType element)
    {
        List<object?> items = [];
        for (position++; text[position] != '}'; position += text[position] == ',' ? 1 : 0)
        {
            if (text[position] == '{')
            {
                items.Add(ParseArray(text, ref position, element));
                continue;
            }

            bool quoted = text[position] == '"';
            var item = new StringBuilder();
            for (
                position += quoted ? 1 : 0;
                quoted ? text[position] != '"' : text[position] is not (',' or '}');
                position++
            )
                item.Append(text[position] == '\\' ? text[++position] : text[position]);
            position += quoted ? 1 : 0;
            items.Add(!quoted && item.Equals("NULL") ? null : Parse(item.ToString(), element));
        }

        position++;
        return [.. items];
    }
}

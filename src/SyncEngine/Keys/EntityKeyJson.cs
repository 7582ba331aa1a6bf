using System.Text;
using System.Text.Json;
using System.Text.RegularExpressions;
using SyncEngine.Values;

namespace SyncEngine.Keys;

/// <summary>
/// Formats and parses an entity's key in the form that the error table stores: <c>{"order_id": 7}</c>.
/// </summary>
internal static partial class EntityKeyJson
{
    /// <summary>
    /// The JSON property that names the target table, in a domain with several tables and no leading column.
    /// </summary>
    public const string TableProperty = "$table";

    /// <summary>
    /// The JSON property for a key that does not fit the key's columns, such as the id of a document that another
    /// program wrote.
    /// </summary>
    public const string RawProperty = "$key";

    public static string Format(KeySchema schema, Key key, string? table)
    {
        IEnumerable<(string Name, string Json)> parts = schema.Values(key) is { } values
            ? schema.Columns.Select(
                (column, i) => (column.Name, JsonValues.ToJson(values[i], column.Type.IsNumber ? column.Type : null))
            )
            : [(RawProperty, JsonValues.ToJson(key.Text))];
        if (table is not null)
            parts = parts.Append((TableProperty, JsonValues.ToJson(table)));
        return $"{{{string.Join(", ", parts.Select(part => $"{JsonValues.ToJson(part.Name)}: {part.Json}"))}}}";
    }

    /// <summary>
    /// Builds the key from a parsed id or a row. Returns null if a key column is missing, or if the id is for another
    /// table.
    /// </summary>
    public static Key? Match(KeySchema schema, IReadOnlyDictionary<string, string?> id, string? table)
    {
        if (
            table is not null
            && id.GetValueOrDefault(TableProperty) is { } named
            && !named.Equals(table, StringComparison.OrdinalIgnoreCase)
        )
            return null;
        return id.GetValueOrDefault(RawProperty) is { } raw
            ? new Key(raw)
            : schema.Of([.. schema.Columns.Select(column => id.GetValueOrDefault(column.Name))]);
    }

    /// <summary>
    /// Parses an id: a JSON object, or a Python dictionary literal as SPAR (the Python engine that this one replaces)
    /// stored it. Returns null for any other text.
    /// </summary>
    public static Dictionary<string, string?>? Parse(string id)
    {
        if (!id.AsSpan().TrimStart().StartsWith('{'))
            return null;

        try
        {
            using var json = JsonDocument.Parse(id);
            return Read(json.RootElement);
        }
        catch (Exception error) when (error is JsonException or InvalidOperationException)
        {
            return ParsePython(id);
        }
    }

    public static Dictionary<string, string?> Read(JsonElement row)
    {
        Dictionary<string, string?> parts = new(StringComparer.OrdinalIgnoreCase);
        foreach (JsonProperty part in row.EnumerateObject())
            parts[part.Name] = part.Value.ValueKind is JsonValueKind.String or JsonValueKind.Null
                ? part.Value.GetString()
                : part.Value.GetRawText();
        return parts;
    }

    /// <summary>
    /// Whether any selector (a key, a range such as <c>5..9</c>, or a whole id) matches this id. The key's column types
    /// are not consulted.
    /// </summary>
    /// <param name="selectors">Null selects every id.</param>
    public static bool IsSelected(string id, IReadOnlyList<string>? selectors) =>
        selectors?.Any(selector => Selects(selector, id)) != false;

    private static bool Selects(string selector, string id)
    {
        if (selector == id || Parse(id) is not { } parts)
            return selector == id;
        if (Parse(selector) is { } wanted)
            return wanted.Count > 0 && wanted.All(part => parts.GetValueOrDefault(part.Key) == part.Value);

        string key = string.Join('|', parts.Where(part => part.Key != TableProperty).Select(part => part.Value));
        return key == selector
            || (
                selector.Split("..") is [var low, var high]
                && ExactNumber.From(key) is { } number
                && ExactNumber.From(low)?.CompareTo(number) <= 0
                && ExactNumber.From(high)?.CompareTo(number) >= 0
            );
    }

    private static Dictionary<string, string?>? ParsePython(string id)
    {
        if (PythonDictionary().Match(id) is not { Success: true } match)
            return null;

        Dictionary<string, string?> parts = new(StringComparer.OrdinalIgnoreCase);
        foreach ((Capture name, Capture value) in match.Groups["name"].Captures.Zip(match.Groups["value"].Captures))
            parts[name.Value] = PythonValue(value.Value);
        return parts;
    }

    private static string? PythonValue(string literal)
    {
        if (literal[0] is '\'' or '"')
            return PythonEscape().Replace(literal[1..^1], escape => Unescape(escape.Groups[1].Value));

        int open = literal.IndexOf('(');
        if (open < 0)
            return literal == "None" ? null : literal;

        // Decimal('1.5'), UUID('…'), Timestamp('…') and np.int64(7) wrap a literal. datetime.date(2024, 1, 31) lists
        // its fields.
        string inner = literal[(open + 1)..^1];
        if (!literal.StartsWith("datetime.", StringComparison.Ordinal))
            return inner.Length == 0 ? null : PythonValue(inner);

        string[] fields = [.. inner.Split(',', StringSplitOptions.TrimEntries), "0", "0", "0", "0", "0", "0"];
        var text = new StringBuilder(fields[0].PadLeft(4, '0'));
        for (int i = 1; i < 7; i++)
            text.Append(" --T::."[i]).Append(fields[i].PadLeft(i == 6 ? 6 : 2, '0'));
        return text.ToString();
    }

    private static string Unescape(string escape) =>
        escape switch
        {
            "n" => "\n",
            "r" => "\r",
            "t" => "\t",
            { Length: > 1 } => ((char)Convert.ToInt32(escape[1..], 16)).ToString(),
            _ => escape,
        };

    [GeneratedRegex(
        """^\s*\{(?:\s*['"](?<name>[^'"]+)['"]\s*:\s*(?<value>'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[\w.]+\([^()]*\)|[\w.+-]+)\s*,?)+\s*\}\s*$"""
    )]
    private static partial Regex PythonDictionary();

    [GeneratedRegex(@"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|.)")]
    private static partial Regex PythonEscape();
}

using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.Values;

namespace SyncEngine.Search.Replies;

/// <summary>
/// Writes documents as CSV, with a header and one row for each document. Each member of an object gets its own column,
/// and an array is written as JSON.
/// </summary>
internal static class CsvWriter
{
    public const string ContentType = "text/csv; charset=utf-8";

    /// <summary>Returns UTF-8 with a byte-order mark, without which spreadsheets assume another encoding.</summary>
    public static byte[] Write(IEnumerable<JsonObject> documents)
    {
        List<ILookup<string, JsonNode?>> rows =
        [
            .. documents.Select(document => Flatten(document, "").ToLookup(cell => cell.Name, cell => cell.Value)),
        ];
        string[] names = [.. rows.SelectMany(row => row.Select(cell => cell.Key)).Distinct().DefaultIfEmpty("id")];
        var text = new StringBuilder("\uFEFF").AppendJoin(',', names.Select(Text)).Append("\r\n");
        foreach (ILookup<string, JsonNode?> row in rows)
            text.AppendJoin(',', names.Select(name => Cell(row[name].FirstOrDefault()))).Append("\r\n");
        return Encoding.UTF8.GetBytes(text.ToString());
    }

    private static IEnumerable<(string Name, JsonNode? Value)> Flatten(JsonObject members, string prefix) =>
        members.SelectMany(member =>
            member.Value is JsonObject { Count: > 0 } inner
                ? Flatten(inner, $"{prefix}{member.Key}.")
                : [(prefix + member.Key, member.Value)]
        );

    private static string Cell(JsonNode? value) =>
        value?.GetValueKind() switch
        {
            null => "",
            JsonValueKind.String => Text(value.GetValue<string>()),
            JsonValueKind.Array or JsonValueKind.Object => Text(
                value.ToJsonString(new() { Encoder = JsonValues.WriterOptions.Encoder })
            ),
            _ => value.ToJsonString(),
        };

    /// <summary>
    /// Escapes a text cell. A leading apostrophe stops a spreadsheet from running the text as a formula. Text with a
    /// comma, semicolon or tab is quoted, because the separator depends on the spreadsheet's locale.
    /// </summary>
    private static string Text(string text)
    {
        string safe =
            text is ['\t' or '\r' or '\n', ..]
            || text.TrimStart() is ['=' or '+' or '-' or '@' or '＝' or '＋' or '－' or '＠', ..]
                ? "'" + text
                : text;
        return safe.Any(letter => letter is ',' or ';' or '"' or '\t' or '\r' or '\n')
            ? $"\"{safe.Replace("\"", "\"\"")}\""
            : safe;
    }
}

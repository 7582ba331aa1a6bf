using System.Text.Json;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Extracts the scalar values from the lists, objects and JSON that transforms set, so that each can be checked like an
/// ordinary column value.
/// </summary>
internal static class JsonScalars
{
    /// <summary>
    /// Returns every scalar inside the value, with the path of the field in which it is indexed. Nulls are left out.
    /// </summary>
    public static IEnumerable<(string Path, object Value)> Of(string path, object? value) =>
        (value is null ? null : JsonValues.Normalize(value)) switch
        {
            null or JsonElement { ValueKind: JsonValueKind.Null or JsonValueKind.Undefined } => [],
            object?[] items => items.SelectMany(item => Of(path, item)),
            JsonElement { ValueKind: JsonValueKind.Array } list => list.EnumerateArray()
                .SelectMany(item => Of(path, item)),
            JsonElement { ValueKind: JsonValueKind.Object } json => json.EnumerateObject()
                .SelectMany(member => Of($"{path}.{member.Name}", member.Value)),
            var scalar => [(path, scalar)],
        };

    /// <summary>
    /// Converts a JSON number to the long or double that it would be mapped as. Returns null for any other value.
    /// </summary>
    public static object? NumberOf(object scalar) =>
        scalar is not JsonElement { ValueKind: JsonValueKind.Number } json ? null
        : json.TryGetInt64(out long whole) ? whole
        : (object)json.GetDouble();

    /// <summary>
    /// Returns the text of a JSON number or string, so that no digit is lost. A value that is not JSON is returned
    /// unchanged.
    /// </summary>
    public static object Unwrap(object scalar) => scalar is JsonElement json ? json.ToString() : scalar;
}

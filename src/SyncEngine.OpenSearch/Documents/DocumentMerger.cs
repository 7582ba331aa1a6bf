using System.Text.Json;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Combines the engine's document with the fields that other writers have added to the stored one. The field
/// <see cref="Mark"/> records which fields are the engine's, so that one which it stops writing is removed. It also
/// records the version of the source's snapshot, because other writers change the document's own version.
/// </summary>
internal sealed class DocumentMerger : IDisposable
{
    public const string Mark = "_sync";

    private const string VersionName = "version",
        FieldsName = "fields";

    private readonly JsonObjectExtender _document = new();

    /// <summary>The version of the snapshot that a stored document was written from; 0 if the engine has never merged it.</summary>
    public static long VersionOf(JsonElement stored) =>
        MarkMember(stored, VersionName) is { ValueKind: JsonValueKind.Number } version
        && version.TryGetInt64(out long number)
            ? number
            : 0;

    /// <param name="stored">The stored copies. If several have a field, the first one's value is kept.</param>
    /// <returns>The document to write. It is valid until the next call.</returns>
    public ReadOnlyMemory<byte> Merge(ReadOnlyMemory<byte> own, IEnumerable<JsonElement> stored, long version)
    {
        using var parsed = JsonDocument.Parse(own, JsonValues.ReaderOptions);
        List<string> fields = [.. parsed.RootElement.EnumerateObject().Select(member => member.Name)];
        HashSet<string> taken = [.. fields, Mark];
        _document.Begin(own.Span);
        foreach (JsonElement copy in stored.Where(copy => copy.ValueKind == JsonValueKind.Object))
        {
            HashSet<string> formerlyOwn = MarkMember(copy, FieldsName) is { ValueKind: JsonValueKind.Array } names
                ? [.. names.EnumerateArray().Select(name => name.ToString())]
                : [];
            foreach (
                JsonProperty member in copy.EnumerateObject()
                    .Where(member => !formerlyOwn.Contains(member.Name) && taken.Add(member.Name))
            )
                _document.Add(member);
        }

        _document.Add(Mark, json =>
        {
            json.WriteStartObject();
            json.WriteNumber(VersionName, version);
            json.WriteStartArray(FieldsName);
            fields.ForEach(json.WriteStringValue);
            json.WriteEndArray();
            json.WriteEndObject();
        });
        return _document.End();
    }

    public void Dispose() => _document.Dispose();

    private static JsonElement MarkMember(JsonElement stored, string name) =>
        JsonMembers.Get(JsonMembers.Get(stored, Mark), name);
}

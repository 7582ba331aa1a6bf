using System.Runtime.InteropServices;
using System.Text.Json;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Finds the fields in which a stored document differs from the document that the engine would write.
/// </summary>
/// <param name="ignored">
/// The fields to skip, as dotted paths with no array positions, such as <c>lines.price</c>.
/// </param>
/// <param name="allowsAdded">
/// Whether the stored document may have extra fields, as it may after an ingest pipeline.
/// </param>
/// <param name="kept">The fields that the index keeps in <c>_source</c>. Other fields are not compared.</param>
internal sealed class DocumentDiff(IReadOnlyList<string> ignored, bool allowsAdded, SourceFilter kept)
{
    private const int MaxShownLength = 256;

    /// <summary>Whether another writer may have changed other fields of the document with the update API.</summary>
    public bool MayBeUpdated { get; init; }

    public List<FieldDifference> Compare(JsonElement wanted, JsonElement stored)
    {
        List<FieldDifference> found = [];
        Compare(kept.Apply(wanted), kept.Apply(stored), "", "", found);
        return found;
    }

    /// <summary>Saves comparing a vector number by number.</summary>
    private static bool AreSameList(JsonElement wanted, JsonElement stored) =>
        (wanted.ValueKind, stored.ValueKind) is (JsonValueKind.Array, JsonValueKind.Array)
        && JsonMarshal.GetRawUtf8Value(wanted).SequenceEqual(JsonMarshal.GetRawUtf8Value(stored));

    private static Dictionary<string, JsonElement> Members(JsonElement element)
    {
        Dictionary<string, JsonElement> members = [];
        foreach (JsonProperty member in element.EnumerateObject())
            members[member.Name] = member.Value;
        return members;
    }

    /// <summary>
    /// Formats a value for a report. The differences of a whole batch stay in memory, so a long value is shortened. A
    /// digest is appended, so that two shortened values can still be told apart.
    /// </summary>
    private static string? Show(JsonElement value) =>
        (value.ValueKind == JsonValueKind.Undefined ? null : value.GetRawText()) switch
        {
            { Length: > MaxShownLength } text => ValueText.Abbreviate(text, MaxShownLength) + Digest.Of([text]),
            var text => text,
        };

    private void Compare(JsonElement wanted, JsonElement stored, string path, string field, List<FieldDifference> found)
    {
        if (
            ignored.Contains(field)
            || AreSameList(wanted, stored)
            || (allowsAdded && wanted.ValueKind == JsonValueKind.Undefined && !path.EndsWith(']'))
        )
            return;

        if (wanted.ValueKind == JsonValueKind.Object && stored.ValueKind == JsonValueKind.Object)
        {
            (Dictionary<string, JsonElement> ours, Dictionary<string, JsonElement> theirs) = (
                Members(wanted),
                Members(stored)
            );
            foreach (string name in ours.Keys.Union(theirs.Keys))
            {
                string step = path == "" ? name : $".{name}";
                Compare(ours.GetValueOrDefault(name), theirs.GetValueOrDefault(name), path + step, field + step, found);
            }
        }
        else if (wanted.ValueKind == JsonValueKind.Array && stored.ValueKind == JsonValueKind.Array)
        {
            (JsonElement[] ours, JsonElement[] theirs) = ([.. wanted.EnumerateArray()], [.. stored.EnumerateArray()]);
            for (int i = 0; i < Math.Max(ours.Length, theirs.Length); i++)
                Compare(ours.ElementAtOrDefault(i), theirs.ElementAtOrDefault(i), $"{path}[{i}]", field, found);
        }
        else if (!AreEqual(wanted, stored))
        {
            found.Add(new(path, Show(stored), Show(wanted)));
        }
    }

    private bool AreEqual(JsonElement wanted, JsonElement stored)
    {
        if (wanted.ValueKind != stored.ValueKind)
            return false;
        if (wanted.GetRawText() == stored.GetRawText() || JsonElement.DeepEquals(wanted, stored))
            return true;

        // When the server filters or updates _source, it serializes the document again and turns every number that is
        // not an integer into a double. So compare such numbers as doubles.
        return (!kept.KeepsAll || MayBeUpdated)
            && stored.ValueKind == JsonValueKind.Number
            && stored.GetRawText().AsSpan().ContainsAny('.', 'E')
            && wanted.GetDouble().Equals(stored.GetDouble());
    }
}

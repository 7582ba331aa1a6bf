using System.Buffers.Text;
using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Server.Api;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Queries;

/// <summary>A total order, so that pages neither repeat nor skip. Sorting by <c>_id</c> costs the server memory, so the key's own fields are preferred.</summary>
/// <param name="keys">The fields that hold the entity's key; empty unless all of them can be sorted by.</param>
/// <param name="lastResort">What tells any two documents apart.</param>
/// <param name="keysSuffice">Whether no two documents sort alike by those fields.</param>
internal sealed class SortBuilder(
    SearchFieldSet fields,
    IReadOnlyList<IndexField> keys,
    string lastResort,
    bool keysSuffice
)
{
    private const int MaxFields = 20;

    public IReadOnlyList<IndexField> Keys => keys;

    public static string Cursor(JsonElement sortValues) =>
        Base64Url.EncodeToString(Encoding.UTF8.GetBytes(sortValues.GetRawText()));

    /// <summary>A double rounds a long number, a date drops microseconds, and a normalizer joins spellings.</summary>
    public static bool SortsUniquely(IndexField key) =>
        IndexField.IsInteger(key.Type) || (!key.IsNumber && !key.IsDate && !key.IsNormalized);

    public JsonArray ByKey() => Sort([], keysSuffice);

    /// <summary>Sets a search's order, and where it goes on.</summary>
    public void Apply(JsonObject body, string? asked, string? cursor)
    {
        string[] terms = SearchRequest.Split(asked ?? "") is { Length: <= MaxFields } given
            ? [.. given.DefaultIfEmpty("-_score")]
            : throw ApiException.BadRequest($"\"sort\" takes at most {MaxFields} fields.");
        if (cursor is null)
        {
            body["sort"] = Sort(terms, keysSuffice);
            return;
        }

        // Whether the keys suffice may have changed since the page before.
        JsonArray? after = Read(cursor);
        body["sort"] = new[] { Sort(terms, keysSuffice), Sort(terms, !keysSuffice) }.FirstOrDefault(sort =>
            sort.Count == after?.Count
        )
            ?? throw ApiException.BadRequest("\"cursor\" is not one that this search gave.");
        body["search_after"] = after;
    }

    private static JsonArray? Read(string cursor)
    {
        try
        {
            var values = JsonNode.Parse(Base64Url.DecodeFromChars(cursor)) as JsonArray;
            return values?.All(value => value is null or JsonValue) == true ? values : null;
        }
        catch (Exception error) when (error is FormatException or JsonException)
        {
            return null;
        }
    }

    private static JsonObject ClauseOf(SortTerm term)
    {
        var order = new JsonObject { ["order"] = term.IsDescending ? "desc" : "asc" };
        if (term.Mapped?.NestedUnder is { } path)
            order["nested"] = Clause("path", path);

        // The server cannot read back the number that it gives a missing date or flag, but as a double it can.
        if (term.Mapped is { IsDate: true } or { Type: "boolean" })
            order["numeric_type"] = "double";
        return Clause(term.Field, order);
    }

    private JsonArray Sort(string[] terms, bool byKeysAlone)
    {
        string[] tieBreak =
        [
            .. keys.Select(key => key.Exact!),
            .. byKeysAlone && keys.Count > 0 ? [] : new[] { lastResort },
        ];
        IEnumerable<SortTerm> order = terms
            .Select(term => Parse(term, tieBreak[0]))
            .Concat(tieBreak.Select(field => new SortTerm(field)));
        return Items(order.DistinctBy(term => term.Field).Select(ClauseOf));
    }

    /// <summary>A plus sign arrives from a URL as a space, and both mean ascending.</summary>
    private SortTerm Parse(string term, string id)
    {
        (string name, bool isDescending) = (term.TrimStart('+', '-'), term[0] == '-');
        if (name == "_score")
            return new(name, isDescending);
        if (name is "id" or "_id" && fields.Find(name) is null)
            return new(id, isDescending);

        IndexField field = fields.RequireExact(name, "sort by");
        return new(field.Exact!, isDescending, field);
    }

    private sealed record SortTerm(string Field, bool IsDescending = false, IndexField? Mapped = null);
}

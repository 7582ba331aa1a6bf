using System.Buffers.Text;
using System.Text;
using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Server.Api;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Queries;

/// <summary>
/// Builds a search's <c>sort</c> with tie-breakers, so that pages neither repeat nor skip documents. Sorting by
/// <c>_id</c> uses much server memory, so the fields of the entity's key are preferred.
/// </summary>
/// <param name="keys">The fields that hold the entity's key. Empty unless all of them are sortable.</param>
/// <param name="lastResort">The metadata field, such as <c>_id</c>, that breaks ties if the key fields cannot.</param>
/// <param name="keysSuffice">Whether the key fields alone give every document a different position.</param>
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

    /// <summary>
    /// Whether different keys always sort differently in this field. They may not if a double rounds them, a date drops
    /// their microseconds, or a normalizer makes them equal.
    /// </summary>
    public static bool SortsUniquely(IndexField key) =>
        IndexField.IsInteger(key.Type) || (!key.IsNumber && !key.IsDate && !key.IsNormalized);

    public JsonArray ByKey() => Sort([], keysSuffice);

    /// <summary>Sets <c>sort</c> in a search body, and also <c>search_after</c> if the request has a cursor.</summary>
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

        // The tie-breakers may have changed since the previous page, so use the sort that has as many values as the
        // cursor.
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

        // For a missing date or boolean, the server returns a sort value that it cannot parse in search_after. Sorting
        // as a double avoids that.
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

    /// <summary>
    /// Parses a sort term such as <c>-total</c>. A leading plus means ascending, and so does no sign, because a plus in
    /// a URL is decoded as a space.
    /// </summary>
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

    /// <summary>One field to sort by, with its direction.</summary>
    private sealed record SortTerm(string Field, bool IsDescending = false, IndexField? Mapped = null);
}

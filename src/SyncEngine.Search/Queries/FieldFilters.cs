using System.Globalization;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Server.Api;
using SyncEngine.Values;
using static SyncEngine.Search.Queries.QueryDsl;

namespace SyncEngine.Search.Queries;

/// <summary>
/// Turns <c>filter=field:value</c> parameters into a query. Values of one field are combined with OR, and different
/// fields with AND.
/// </summary>
internal sealed partial class FieldFilters
{
    private const int MaxCount = 200;

    private readonly ILookup<IndexField, string> _values;

    public FieldFilters(SearchFieldSet fields, IReadOnlyList<string?>? given)
    {
        if (given?.Count > MaxCount)
            throw ApiException.BadRequest($"\"filter\" takes at most {MaxCount} values.");

        _values = (given ?? [])
            .Where(filter => !string.IsNullOrEmpty(filter))
            .Select(filter => Parse(fields, filter!))
            .Where(filter => !(HasRanges(filter.Field) && filter.Value is "" or ".."))
            .ToLookup(filter => filter.Field, filter => filter.Value);
    }

    /// <param name="leftOut">The path of a field whose filters are left out of the query.</param>
    public JsonObject Query(string? leftOut = null) => Query(field => field.Path != leftOut);

    public JsonObject Query(Func<IndexField, bool> counts)
    {
        IEnumerable<JsonObject> each =
            from values in _values
            where counts(values.Key)
            select Under(values.Key.NestedUnder, AnyOf(values.Select(value => Match(values.Key, value))));
        return Clause("bool", "filter", Items(each.DefaultIfEmpty(MatchAll())));
    }

    private static (IndexField Field, string Value) Parse(SearchFieldSet fields, string filter) =>
        filter.Split(':', 2) is [var path, var value]
            ? (fields.RequireExact(path, "filter by"), value)
            : throw ApiException.BadRequest("\"filter\" takes field:value, or field:low..high.");

    /// <summary>
    /// Whether <c>low..high</c> means a range for this field. In other fields, two dots are part of the value.
    /// </summary>
    private static bool HasRanges(IndexField field) => field.IsNumber || field.IsDate || field.Type == "ip";

    private static JsonObject Match(IndexField field, string value)
    {
        string[] ends = HasRanges(field) ? value.Split("..", 2) : [value];
        if (ends.Length == 1 && !field.IsDate)
            return Clause("term", field.Exact!, Checked(field, value));

        JsonObject bounds = [];
        if (ends[0] != "")
            bounds["gte"] = Checked(field, ends[0]);
        if (ends[^1] != "")
            bounds["lte"] = field.IsDate ? EndOf(field, ends[^1]) : Checked(field, ends[^1]);
        return Clause("range", field.Exact!, bounds);
    }

    /// <summary>
    /// Extends an upper date bound to the end of its period. The server does that for a day, but not for a year or a
    /// month, nor for a millisecond in a <c>date_nanos</c> field, which is what a facet returns.
    /// </summary>
    private static string EndOf(IndexField field, string date) =>
        YearOrMonth().IsMatch(date) ? $"{date}||/{(date.Length == 4 ? 'y' : 'M')}"
        : field.Type == "date_nanos" ? Millisecond().Replace(date, "${0}999999")
        : date;

    [GeneratedRegex("^[0-9]{4}(-[0-9]{2})?$")]
    private static partial Regex YearOrMonth();

    [GeneratedRegex(@"\.[0-9]{3}(?=Z$)")]
    private static partial Regex Millisecond();

    private static string Checked(IndexField field, string value)
    {
        bool isNumber = double.TryParse(value, NumberStyles.Float, CultureInfo.InvariantCulture, out double number);
        if (field.IsNumber && !(isNumber && double.IsFinite(number)))
            throw ApiException.BadRequest(
                $"\"{field.Path}\" holds numbers, and \"{ValueText.Abbreviate(value, 100)}\" is not one."
            );
        return field.IsNumber ? value.Trim() : value;
    }
}

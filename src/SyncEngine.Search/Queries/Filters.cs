using System.Globalization;
using System.Text.Json.Nodes;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Server.Api;
using SyncEngine.Values;
using static SyncEngine.Search.Queries.Dsl;

namespace SyncEngine.Search.Queries;

/// <summary><c>filter=field:value</c>: any of a field's values, and all of the fields.</summary>
internal sealed class Filters
{
    private const int MaxCount = 200;

    private readonly ILookup<IndexField, string> _values;

    public Filters(FieldSet fields, IReadOnlyList<string?>? given)
    {
        if (given?.Count > MaxCount)
            throw ApiException.BadRequest($"\"filter\" takes at most {MaxCount} values.");

        _values = (given ?? [])
            .Where(filter => !string.IsNullOrEmpty(filter))
            .Select(filter => Parse(fields, filter!))
            .Where(filter => !(HasRanges(filter.Field) && filter.Value is "" or ".."))
            .ToLookup(filter => filter.Field, filter => filter.Value);
    }

    /// <param name="leftOut">The path of a field whose own values do not count.</param>
    public JsonObject Query(string? leftOut = null) => Query(field => field.Path != leftOut);

    public JsonObject Query(Func<IndexField, bool> counts)
    {
        IEnumerable<JsonObject> each =
            from values in _values
            where counts(values.Key)
            select Under(values.Key.NestedUnder, AnyOf(values.Select(value => Match(values.Key, value))));
        return Clause("bool", "filter", Items(each.DefaultIfEmpty(MatchAll())));
    }

    private static (IndexField Field, string Value) Parse(FieldSet fields, string filter) =>
        filter.Split(':', 2) is [var path, var value]
            ? (fields.RequireExact(path, "filter by"), value)
            : throw ApiException.BadRequest("\"filter\" takes field:value, or field:low..high.");

    /// <summary>In any other field two dots are part of the value.</summary>
    private static bool HasRanges(IndexField field) => field.IsNumber || field.IsDate || field.Type == "ip";

    private static JsonObject Match(IndexField field, string value)
    {
        if (!HasRanges(field) || value.Split("..", 2) is not [var low, var high])
            return Clause("term", field.Exact!, Checked(field, value));

        JsonObject bounds = [];
        if (low != "")
            bounds["gte"] = Checked(field, low);
        if (high != "")
            bounds["lte"] = Checked(field, high);
        return Clause("range", field.Exact!, bounds);
    }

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

using System.ComponentModel;
using System.Text.Json;
using System.Text.Json.Serialization;
using Microsoft.AspNetCore.Mvc;

namespace SyncEngine.Search.Queries;

/// <summary>The request parameters that select documents, shared by searches and counts.</summary>
internal record DocumentSelection
{
    [Description("Query-string syntax. Default: everything.")]
    public string? Q { get; init; }

    [Description("Whatever a person types. Every word has to match, the last as a prefix; typos are forgiven.")]
    public string? Text { get; init; }

    [Description("field:value or field:low..high. Any value of a field, and all of the fields.")]
    [FromQuery]
    public string[]? Filter { get; init; }

    public string? Lang { get; init; }

    public SearchRequest ToSearch() =>
        new()
        {
            Q = Q,
            Text = Text,
            Filter = Filter,
            Lang = Lang,
        };
}

/// <summary>The parameters of a search, from the URL or from a JSON body.</summary>
internal record SearchRequest : DocumentSelection
{
    [Description("Fields, each with - for descending or + for ascending: -total,+name.")]
    public string? Sort { get; init; }

    public int? Offset { get; init; }

    [Description("Default: 20. At most 1000.")]
    public int? Limit { get; init; }

    [Description("id, flat (the default), full, or a configured one.")]
    public string? Projection { get; init; }

    public bool? Highlight { get; init; }

    [Description("Configured facets, with commas; or true for all.")]
    [JsonConverter(typeof(ListAsTextConverter))]
    public string? Facets { get; init; }

    [Description("metadata.cursor of the page before.")]
    public string? Cursor { get; init; }

    [Description("Scoring rules, each as name or name:reference.")]
    [FromQuery]
    public string[]? Score { get; init; }

    [Description("json (the default) or csv.")]
    public string? Format { get; init; }

    [Description("Reads each hit from the source, as it is now. It needs a key.")]
    public bool? Expand { get; init; }

    public static string[] Split(string list) =>
        list.Split(',', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries);

    /// <summary>
    /// Fills the missing or empty parameters of this request from another request. The filters of both requests apply.
    /// </summary>
    public SearchRequest WithDefaultsFrom(SearchRequest other) =>
        this with
        {
            Q = Either(Q, other.Q),
            Text = Either(Text, other.Text),
            Filter = [.. Filter ?? [], .. other.Filter ?? []],
            Sort = Either(Sort, other.Sort),
            Offset = Offset ?? other.Offset,
            Limit = Limit ?? other.Limit,
            Projection = Either(Projection, other.Projection),
            Highlight = Highlight ?? other.Highlight,
            Facets = Either(Facets, other.Facets),
            Lang = Either(Lang, other.Lang),
            Cursor = Either(Cursor, other.Cursor),
            Score = Score ?? other.Score,
            Format = Either(Format, other.Format),
            Expand = Expand ?? other.Expand,
        };

    private static string? Either(string? first, string? second) => string.IsNullOrEmpty(first) ? second : first;
}

/// <summary>The parameters of a request for autocomplete suggestions.</summary>
internal sealed record SuggestionRequest
{
    [Description("What has been typed: Fra, or title:Fra.")]
    public string? Q { get; init; }

    [Description("Some of the fields under suggest, with commas. Default: all.")]
    public string? Fields { get; init; }

    [Description("As in a search.")]
    [FromQuery]
    public string[]? Filter { get; init; }

    public string? Lang { get; init; }

    [Description("Default: 15. At most 100.")]
    public int? Limit { get; init; }

    [Description("Gives the matching documents in place of strings.")]
    public bool? Documents { get; init; }

    [Description("For documents.")]
    public string? Projection { get; init; }
}

/// <summary>The JSON body of a search, which may also have <c>q_advanced</c> clauses.</summary>
internal sealed record AdvancedSearchRequest : SearchRequest
{
    [JsonPropertyName("q_advanced")]
    [Description("Combined from left to right.")]
    public IReadOnlyList<AdvancedClause?>? Advanced { get; init; }
}

/// <summary>
/// One clause of <c>q_advanced</c>: a query string, and the operator that joins it to the clauses before it.
/// </summary>
/// <param name="Operator">AND, OR or AND_NOT. Default: AND for the first clause, OR after it.</param>
/// <param name="Field">The field to search. Default: the fields that <c>q</c> searches.</param>
internal sealed record AdvancedClause(string? Operator = null, string? Field = null, string? Q = null);

/// <summary>
/// Reads a JSON array or boolean as comma-separated text, so that a body can give <c>["a","b"]</c> where a URL gives
/// <c>a,b</c>.
/// </summary>
internal sealed class ListAsTextConverter : JsonConverter<string>
{
    public override string Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        JsonElement.ParseValue(ref reader) is var value && value.ValueKind == JsonValueKind.Array
            ? string.Join(',', value.EnumerateArray())
            : value.ToString();

    public override void Write(Utf8JsonWriter writer, string value, JsonSerializerOptions options) =>
        writer.WriteStringValue(value);
}

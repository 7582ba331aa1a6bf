using System.Globalization;
using System.Text.Json.Nodes;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Finds index fields whose type loses information from the column, such as a <c>float</c> field for a <c>bigint</c>.
/// Searches see the reduced value, but <c>_source</c> is exact, so verification cannot detect the loss.
/// </summary>
/// <param name="state">Null if the index does not exist yet.</param>
/// <param name="isThorough">
/// Whether to also report choices that are often deliberate, such as a double for a long decimal, or a keyword for a
/// number.
/// </param>
internal sealed class LossyFieldFinder(MappingBuilder mapping, IndexState? state, bool isThorough)
{
    private const int DigitsOfDouble = 15;

    /// <returns>A warning for each lossy field that <c>target.json</c> does not map explicitly.</returns>
    public IEnumerable<string> Find(JsonObject mappings) =>
        from field in mapping.Columns
        where MappingTree.Find(mapping.Definition.Mappings, field.Path) is null
        let column = field.Type.Element ?? field.Type
        let variants = MappingTree.WithMultiFields(mappings, field.Path).ToList()
        from variant in variants
        let type = TypeOf(variant.Field)
        where
            IsNarrow(variant.Field, column)
            || SkipsValues(variant.Field, column)
            || (variant.Path == field.Path && OrdersAsText([.. variants.Select(other => TypeOf(other.Field))], column))
        select $"The field {variant.Path} is {IndexField.WithArticle(type)}, so searches see less of {field.Column} than its column holds. "
            + "Map it in target.json: as it is, to accept that, or as a wider type, followed by `syncengine backfill --rebuild`.";

    public static bool IsRounded(JsonObject scaled, ColumnType column) =>
        (MayHaveFraction(column) || column.Kind == ValueKind.Text)
        && !(
            column.Scale is { } scale
            && double.TryParse(scaled["scaling_factor"]?.ToString(), CultureInfo.InvariantCulture, out double factor)
            && factor % Math.Pow(10, scale) == 0
        );

    private static string? TypeOf(JsonObject field) => field["type"]?.ToString();

    /// <returns>The significant digits that the column's numbers can have, or null if there is no limit.</returns>
    private static int? DigitsOf(ColumnType column) =>
        column.Kind switch
        {
            ValueKind.Integer => column.Precision <= 16 ? 5
            : column.Precision <= 32 ? 10
            : 19,
            ValueKind.Decimal => column.Precision,
            ValueKind.Single => 6,
            ValueKind.Double => DigitsOfDouble,
            ValueKind.Text => null,
            _ => 0,
        };

    private static bool MayHaveFraction(ColumnType column) =>
        column is { IsNumber: true, Kind: not ValueKind.Integer, Scale: not <= 0 };

    private bool IsNarrow(JsonObject field, ColumnType column) =>
        TypeOf(field) switch
        {
            "half_float" => DigitsOf(column) is null or > 3,
            "float" => DigitsOf(column) is null or > 6,
            "float_range" => true,
            "scaled_float" => IsRounded(field, column),
            "double" => isThorough && DigitsOf(column) > DigitsOfDouble,
            var type => isThorough && IndexField.IsInteger(type) && MayHaveFraction(column),
        };

    /// <summary>
    /// Whether <c>ignore_malformed</c> lets the server silently skip some of the column's values, instead of rejecting
    /// the document.
    /// </summary>
    private bool SkipsValues(JsonObject field, ColumnType column)
    {
        if ((field["ignore_malformed"]?.ToString() ?? state?.Setting("mapping.ignore_malformed")) != "true")
            return false;

        int? bits = column.Kind == ValueKind.Integer ? column.Precision ?? 64 : null;
        return TypeOf(field) switch
        {
            "byte" or "unsigned_long" => true,
            "short" => bits is not <= 16,
            "integer" => bits is not <= 32,
            "long" => bits is null,
            "double" or "float" or "half_float" or "scaled_float" => !column.IsNumber,
            "date" or "date_nanos" => !column.IsPointInTime || field["format"] is not null,
            _ => false,
        };
    }

    /// <summary>Whether a number is indexed only as text, where 10 sorts before 9.</summary>
    private bool OrdersAsText(string?[] types, ColumnType column) =>
        column.IsNumber && types.All(type => type is "text" or "keyword") && (isThorough || types[0] == "text");
}

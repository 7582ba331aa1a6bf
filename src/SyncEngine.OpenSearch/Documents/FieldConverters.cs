using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Converts a value to the format that an index field accepts, or throws if the field cannot hold it.
/// </summary>
internal delegate object? FieldConverter(object value);

/// <summary>
/// Chooses a value converter for each field from the field's type in the mapping. Most types need no conversion.
/// </summary>
/// <param name="given">The mappings in <c>target.json</c>.</param>
internal sealed class FieldConverters(JsonObject mappings, JsonObject given)
{
    public static readonly FieldConverters None = new([], []);

    public string? TypeOf(string path) => MappingTree.Find(mappings, path)?["type"]?.ToString();

    /// <inheritdoc cref="MappingTree.CanAutoMap"/>
    public bool IsUnmapped(string path) => MappingTree.CanAutoMap(mappings, path);

    /// <summary>
    /// Returns the converter for a field. For an array value, the converter is applied to each element.
    /// </summary>
    /// <param name="isUntouched">
    /// Whether the row is still as it was read, so that the value has its column's type.
    /// </param>
    /// <returns>Null if the field accepts values unchanged.</returns>
    public FieldConverter? For(DocumentField field, bool isUntouched)
    {
        ColumnType type = field.Type.Element ?? field.Type;
        bool isOwnText = type.Kind == ValueKind.Other;
        FieldConverter? converter = TypeOf(field.Path) switch
        {
            "geo_point" or "geo_shape" when isOwnText => GeoConverter(field.Path, type),
            "xy_point" or "xy_shape" or "point" or "shape" when isOwnText => value =>
                GeometryConverter.Convert(value, normalizer: null),
            "integer_range" or "long_range" when isOwnText => value =>
                RangeConverter.Convert(value, bound =>
                    RequireInteger(RangeConverter.Number(bound), field.Path, "range of whole numbers")
                ),
            "float_range" or "double_range" when isOwnText => value =>
                RangeConverter.Convert(value, RangeConverter.Number),
            "date_range" when isOwnText => value =>
                RangeConverter.Convert(value, bound => ValueText.ParseTime(bound) ?? (object)bound),
            "knn_vector" or "dense_vector" => ToVector,
            "date" or "date_nanos" when type.HoldsLooseTimes && TakesIso(field.Path) => value =>
                LenientTimeParser.Read(value) ?? value,
            _ when isUntouched && type.Kind == ValueKind.Integer => null,
            _ when type.Kind != ValueKind.Json
                    && !isUntouched
                    && MappingTree.Find(mappings, field.Path)?["properties"] is not null => ObjectChecker(field.Path),
            _ => IntegerChecker(field.Path),
        };
        return converter is null ? null : value => ApplyToEach(converter, value);
    }

    private static object? ApplyToEach(FieldConverter converter, object? value) =>
        (value is null ? null : JsonValues.Normalize(value)) switch
        {
            null => null,
            object?[] items => Array.ConvertAll(items, item => ApplyToEach(converter, item)),
            var one => converter(one),
        };

    /// <summary>
    /// Rejects a number with a fraction for an integer field. The server would index the truncated number but keep the
    /// original in <c>_source</c>, so verification would never detect the loss.
    /// </summary>
    private static object RequireInteger(object value, string path, string type) =>
        value is long or int or short || !JsonScalars.Of(path, value).Any(scalar => HasFraction(scalar.Value))
            ? value
            : throw new SyncException(
                Fault.Data,
                MessageCode.FractionInIntegerField,
                $"the field {path} is {IndexField.WithArticle(type)}, and would drop the fraction. Map it as a double in target.json, and rebuild the index"
            );

    private static bool HasFraction(object scalar) =>
        ExactNumber.From(JsonScalars.Unwrap(scalar))?.WithoutTrailingZeros() is { Scale: > 0 };

    private static object ToVector(object value) =>
        value is string text && text.StartsWith('[') ? JsonValues.ParseElement(text) : value;

    /// <summary>
    /// Checks each value inside an object that a transform has set, and rejects a fraction in an integer field.
    /// </summary>
    private FieldConverter ObjectChecker(string path)
    {
        Dictionary<string, FieldConverter?> inner = [];
        return value =>
        {
            foreach ((string member, object scalar) in JsonScalars.Of(path, value))
            {
                if (!inner.TryGetValue(member, out FieldConverter? converter))
                    inner[member] = converter = IntegerChecker(member);
                converter?.Invoke(scalar);
            }

            return value;
        };
    }

    /// <summary>The field itself, and the fields to which its <c>copy_to</c> sends the value too.</summary>
    private IEnumerable<string> FieldsFilledBy(string path) =>
        MappingTree.Find(mappings, path)?["copy_to"] switch
        {
            null => [path],
            JsonArray copies => [path, .. copies.Select(copy => $"{copy}")],
            var copy => [path, $"{copy}"],
        };

    private FieldConverter? IntegerChecker(string path) =>
        (
            from filled in FieldsFilledBy(path)
            from variant in MappingTree.WithMultiFields(mappings, filled)
            let type = variant.Field["type"]?.ToString()
            where IndexField.IsInteger(type) || type is "integer_range" or "long_range"
            where
                !MappingTree
                    .WithMultiFields(given, filled)
                    .Any(asked => asked.Path == variant.Path && asked.Field["coerce"]?.ToString() == "true")
            select (FieldConverter)(value => RequireInteger(value, variant.Path, type!))
        ).FirstOrDefault();

    private FieldConverter GeoConverter(string path, ColumnType type)
    {
        bool isGeography = type.Name.Contains("geography", StringComparison.Ordinal);
        string? orientation = MappingTree.Find(mappings, path)?["orientation"]?.ToString().ToUpperInvariant();
        var normalizer = new GeoShapeNormalizer(isGeography, isClockwise: orientation is "LEFT" or "CLOCKWISE" or "CW");
        return value => GeometryConverter.Convert(value, normalizer);
    }

    private bool TakesIso(string path) =>
        MappingTree.Find(mappings, path)?["format"]?.ToString().Contains("date_optional_time", StringComparison.Ordinal)
        != false;
}

using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>Turns a value into what a field takes, or refuses it.</summary>
internal delegate object? FieldForm(object value);

/// <summary>What the types of an index's fields ask of values. Most take them as they are.</summary>
/// <param name="given">The mappings of <c>target.json</c>.</param>
internal sealed class FieldForms(JsonObject mappings, JsonObject given)
{
    public static readonly FieldForms None = new([], []);

    public string? TypeOf(string path) => MappingTree.Find(mappings, path)?["type"]?.ToString();

    /// <inheritdoc cref="MappingTree.IsOpen"/>
    public bool IsUnmapped(string path) => MappingTree.IsOpen(mappings, path);

    /// <param name="isUntouched">Whether the value is known to be of its column's type.</param>
    /// <returns>Null if the field takes values as they are.</returns>
    public FieldForm? For(FieldPlan field, bool isUntouched)
    {
        ColumnType type = field.Type.Element ?? field.Type;
        bool isOwnText = type.Kind == ValueKind.Other;
        FieldForm? form = TypeOf(field.Path) switch
        {
            "geo_point" or "geo_shape" when isOwnText => GlobeForm(field.Path, type),
            "xy_point" or "xy_shape" or "point" or "shape" when isOwnText => value =>
                Geometries.Convert(value, globe: null),
            "integer_range" or "long_range" when isOwnText => value =>
                Ranges.Convert(value, bound =>
                    RequireWhole(Ranges.Number(bound), field.Path, "range of whole numbers")
                ),
            "float_range" or "double_range" when isOwnText => value => Ranges.Convert(value, Ranges.Number),
            "date_range" when isOwnText => value =>
                Ranges.Convert(value, bound => ValueText.ParseTime(bound) ?? (object)bound),
            "knn_vector" or "dense_vector" => ToVector,
            "date" or "date_nanos" when type.HoldsLooseTimes && TakesIso(field.Path) => value =>
                LenientTimeParser.Read(value) ?? value,
            _ when isUntouched && type.Kind == ValueKind.Integer => null,
            _ when type.Kind != ValueKind.Json
                    && !isUntouched
                    && MappingTree.Find(mappings, field.Path)?["properties"] is not null => ObjectForm(field.Path),
            _ => WholeForm(field.Path),
        };
        return form is null ? null : value => ApplyToEach(form, value);
    }

    private static object? ApplyToEach(FieldForm form, object? value) =>
        (value is null ? null : JsonValues.Normalize(value)) switch
        {
            null => null,
            object?[] items => Array.ConvertAll(items, item => ApplyToEach(form, item)),
            var one => form(one),
        };

    /// <summary>The server would drop the fraction from what it indexes, and keep it in <c>_source</c>, where no comparison shows the loss.</summary>
    private static object RequireWhole(object value, string path, string type) =>
        value is long or int or short || !JsonScalars.Of(path, value).Any(scalar => HasFraction(scalar.Value))
            ? value
            : throw new SyncException(
                Fault.Data,
                $"the field {path} is {IndexField.WithArticle(type)}, and would drop the fraction. Map it as a double in target.json, and rebuild the index"
            );

    private static bool HasFraction(object scalar) =>
        ExactNumber.From(JsonScalars.Unwrap(scalar))?.WithoutTrailingZeros() is { Scale: > 0 };

    private static object ToVector(object value) =>
        value is string text && text.StartsWith('[') ? JsonValues.ParseElement(text) : value;

    /// <summary>Judges each value inside an object that a transform has set, by the field that it is indexed in.</summary>
    private FieldForm ObjectForm(string path)
    {
        Dictionary<string, FieldForm?> inner = [];
        return value =>
        {
            foreach ((string member, object scalar) in JsonScalars.Of(path, value))
            {
                if (!inner.TryGetValue(member, out FieldForm? form))
                    inner[member] = form = WholeForm(member);
                form?.Invoke(scalar);
            }

            return value;
        };
    }

    private FieldForm? WholeForm(string path) =>
        (
            from form in MappingTree.FormsOf(mappings, path)
            let type = form.Field["type"]?.ToString()
            where IndexField.IsWhole(type)
            where
                !MappingTree
                    .FormsOf(given, path)
                    .Any(asked => asked.Path == form.Path && asked.Field["coerce"]?.ToString() == "true")
            select (FieldForm)(value => RequireWhole(value, form.Path, type!))
        ).FirstOrDefault();

    private FieldForm GlobeForm(string path, ColumnType type)
    {
        bool isGeography = type.Name.Contains("geography", StringComparison.Ordinal);
        string? orientation = MappingTree.Find(mappings, path)?["orientation"]?.ToString().ToUpperInvariant();
        var globe = new Globe(isGeography, isClockwise: orientation is "LEFT" or "CLOCKWISE" or "CW");
        return value => Geometries.Convert(value, globe);
    }

    private bool TakesIso(string path) =>
        MappingTree.Find(mappings, path)?["format"]?.ToString().Contains("date_optional_time", StringComparison.Ordinal)
        != false;
}

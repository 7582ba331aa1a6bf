using System.Collections.Concurrent;
using System.Text.Json;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>Describes one field of a document: its name, and the row column that supplies its value.</summary>
/// <param name="Ordinal">The column's position in the row. Negative if the row has no such column.</param>
/// <param name="Path">The dotted path from the document's root, such as <c>lines.price</c>.</param>
internal sealed record DocumentField(JsonEncodedText Name, string Path, string Column, int Ordinal, ColumnType Type);

/// <summary>
/// The structure of a document's root object or of a child object, as <c>target.json</c> gives it, with its table and
/// columns resolved against the source.
/// </summary>
internal sealed class DocumentLayout
{
    private const int MaxCachedShapes = 1000;

    private readonly ConcurrentDictionary<NameList, DocumentField[]> _fieldsByShape = new();
    private readonly string _path;
    private readonly int[] _orderOrdinals;
    private DocumentField[]? _sourceFields;

    private DocumentLayout(DocumentPart part, string path, SourceTable source)
    {
        (Part, _path, Source, Name) = (part, path, source, Encode(part.Field));
        OrderBy = [.. part.OrderBy.Select(ParseOrder)];
        _orderOrdinals =
        [
            .. OrderBy.Select(order => source.Columns.ToList().FindIndex(column => column.Name == order.Column.Text)),
        ];
        Order = OrderBy.Length == 0 ? null : Compare;
    }

    public DocumentPart Part { get; }

    public JsonEncodedText Name { get; }

    public SourceTable Source { get; }

    public DocumentLayout[] Children { get; private set; } = [];

    /// <summary>
    /// The chain of linked tables from the parent object's table down to this object's table. Null if the rows are not
    /// found through links.
    /// </summary>
    public IReadOnlyList<SourceTable>? Links { get; private init; }

    public Comparison<Row>? Order { get; }

    private (LocatedName Column, bool Descending)[] OrderBy { get; }

    /// <summary>
    /// Resolves a document part and its children against the source, and reports any configuration errors.
    /// </summary>
    /// <returns>Null if the part's table was not found.</returns>
    public static async Task<DocumentLayout?> BindAsync(
        DocumentPart part,
        string path,
        TargetContext binding,
        DocumentLayout? parent
    )
    {
        if (binding.FindTable(part.Source, orLookup: parent is not null) is not { } source)
            return null;

        bool followsLinks = parent is not null && part.On.Count == 0;
        var layout = new DocumentLayout(part, path, source)
        {
            Links = followsLinks ? source.PathFrom(parent!.Source) : null,
        };
        if (parent is null && source.Entry.Link is not null)
            binding.Problems.Error(
                MessageCode.InvalidLink,
                part.Source.Place,
                $"{source.Name} is linked, so it cannot be a document's root.",
                "Name the entry that carries the key."
            );
        if (followsLinks && layout.Links is null && source.Link is not null && parent!.Source.Entry.Link is not null)
            binding.Problems.Error(
                MessageCode.InvalidLink,
                part.Place,
                $"No chain of links leads from {parent.Source.Name} to {source.Name}.",
                "Move this child under the entry that it is linked to, or say which rows belong here with \"on\"."
            );

        IEnumerable<LocatedName?> used =
        [
            part.Value,
            .. (part.Columns ?? []).Select(column => column.Source),
            .. part.On.Select(pair => pair.Target),
            .. layout.OrderBy.Select(order => order.Column),
        ];
        foreach (LocatedName column in used.OfType<LocatedName>())
            await binding.RequireColumnAsync(source, column);
        foreach (ColumnMapping pair in part.On)
        {
            await binding.RequireColumnAsync(parent!.Source, pair.Source);
            if (source.Masker?.KindOf(pair.Target.Text) != parent.Source.Masker?.KindOf(pair.Source.Text))
                binding.Problems.Error(
                    MessageCode.InvalidMask,
                    pair.Source.Place,
                    $"{pair.Target} and {pair.Source} are not masked alike, so no rows would match.",
                    "Give both the same mask."
                );
        }

        if (source.Entry.Type == QueryType.Lookup && part.On.Count == 0)
            binding.Problems.Error(
                MessageCode.InvalidLink,
                part.Place,
                $"{source.Name} is a lookup, so every document would hold all of it.",
                "Say which of its rows belong here, with \"on\"."
            );

        List<DocumentLayout?> children = [];
        foreach (DocumentPart child in part.Children)
            children.Add(await BindAsync(child, Join(path, child.Field), binding, layout));
        layout.Children = [.. children.OfType<DocumentLayout>()];
        return layout;
    }

    /// <summary>
    /// Returns the document fields for rows that have the given columns. If a child object has the same name as a
    /// column, the child replaces the column.
    /// </summary>
    public DocumentField[] FieldsFor(NameList shape)
    {
        if (shape == Source.Shape)
            return _sourceFields ??= MakeFields(shape);
        return _fieldsByShape.TryGetValue(shape, out DocumentField[]? fields) ? fields
            : _fieldsByShape.Count < MaxCachedShapes ? _fieldsByShape[shape] = MakeFields(shape)
            : MakeFields(shape);
    }

    private DocumentField[] MakeFields(NameList shape)
    {
        IEnumerable<(string Field, string Column)> fields = Part.Value is { } value
            ? [("", value.Text)]
            : Part.Columns?.Select(column => (column.Target.Text, column.Source.Text))
                ?? shape.All.Except(Part.Children.Select(child => child.Field)).Select(column => (column, column));
        return
        [
            .. fields.Select(field => new DocumentField(
                Encode(field.Field),
                Join(_path, field.Field),
                field.Column,
                shape.IndexOf(field.Column),
                Source.TypeOf(field.Column)
            )),
        ];
    }

    /// <summary>Returns the fields that come from source columns, in this object and in all its descendants.</summary>
    public IEnumerable<DocumentField> AllFields() =>
        FieldsFor(Source.Shape).Concat(Children.SelectMany(child => child.AllFields()));

    public bool MayHave(string field) => !Source.IsDescribed || AllFields().Any(known => known.Path == field);

    /// <summary>
    /// Reads a column by name. A row that a transform created may lack the column, which then counts as NULL.
    /// </summary>
    public static object? ValueOf(Row row, string column) =>
        row.Shape.IndexOf(column) is >= 0 and int ordinal ? row.Peek(ordinal) : null;

    private static JsonEncodedText Encode(string name) =>
        JsonEncodedText.Encode(name, JsonValues.WriterOptions.Encoder);

    private static string Join(string path, string field) =>
        path == "" || field == "" ? path + field : $"{path}.{field}";

    private static (LocatedName, bool) ParseOrder(LocatedName order)
    {
        (string column, bool isDescending) = order.Text switch
        {
            ['-', .. var rest] => (rest, true),
            var text when text.EndsWith(" desc", StringComparison.OrdinalIgnoreCase) => (text[..^5].TrimEnd(), true),
            var text when text.EndsWith(" asc", StringComparison.OrdinalIgnoreCase) => (text[..^4].TrimEnd(), false),
            var text => (text, false),
        };
        return (order with { Text = column }, isDescending);
    }

    private int Compare(Row left, Row right)
    {
        for (int i = 0; i < OrderBy.Length; i++)
        {
            // NULL sorts last in both directions. A "single" child takes the first row, which should not be a row that
            // has no value.
            (object? one, object? other) = (SortValue(left, i), SortValue(right, i));
            if (ValueOrder.Compare(one, other) is int order and not 0)
                return OrderBy[i].Descending && one is not null && other is not null ? -order : order;
        }

        return 0;

        object? SortValue(Row row, int i) =>
            row.Shape == Source.Shape && _orderOrdinals[i] >= 0
                ? row.Peek(_orderOrdinals[i])
                : ValueOf(row, OrderBy[i].Column.Text);
    }
}

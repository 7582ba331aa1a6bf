using System.Buffers;
using System.Text.Json;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// Serializes entities as nested JSON documents, directly into a buffer. An instance is not thread-safe.
/// </summary>
/// <param name="maxBytes">
/// The size limit of a document. A linked row is read once but written under every parent row, so a small entity can
/// produce a huge document.
/// </param>
internal sealed class DocumentWriter(
    DocumentLayout root,
    FieldConverters converters,
    PooledBuffer buffer,
    long maxBytes
) : IDisposable
{
    /// <summary>
    /// When a document grows past this size, writing stops and its full size is measured without buffering it. That
    /// keeps an oversized document from exhausting memory.
    /// </summary>
    private const long UnmeasuredBytes = 8 * 1024 * 1024;

    private readonly Utf8JsonWriter _json = new(buffer, JsonValues.WriterOptions);
    private readonly Dictionary<DocumentLayout, ILookup<object?, Row>> _joins = [];
    private readonly Dictionary<DocumentField[], FieldConverter?[]> _packedConverters = [];
    private readonly Dictionary<DocumentField[], FieldConverter?[]> _plainConverters = [];
    private readonly LinkedRowFinder _linked = new();
    private Entity _entity = new();
    private long _limit;
    private bool _isOverLimit;

    /// <summary>
    /// A sample value for each field whose column has no declared type. The field's mapping is derived from the sample.
    /// </summary>
    public Dictionary<string, object> UntypedSamples { get; } = [];

    /// <summary>
    /// Appends the entity's document to the buffer. On an error the buffer is left as it was.
    /// </summary>
    /// <exception cref="SyncException">The entity cannot be turned into a valid document.</exception>
    public void Write(Entity entity)
    {
        int start = buffer.Length;
        Begin(entity);
        try
        {
            List<Row> rows = entity.RowsAt(root.Source.Ordinal)!;
            if (rows is not [var row])
                throw new SyncException(
                    Fault.Data,
                    MessageCode.DuplicateRows,
                    $"{root.Source.Name} has {rows.Count} rows for this key, and a document takes one"
                );

            if (!TryWrite(row, buffer, Math.Min(UnmeasuredBytes, maxBytes)))
            {
                buffer.Length = start;
                if (!TryWrite(row, new DiscardingWriter(), maxBytes))
                    throw new SyncException(
                        Fault.Data,
                        MessageCode.EntityTooLarge,
                        $"The entity's document takes more than the limit of {maxBytes >> 20} MB, counting a linked row each time that it is shown. "
                            + "Show fewer of its columns, or raise Sync:MaxEntityMegabytes."
                    );
                TryWrite(row, buffer, maxBytes);
            }
        }
        catch (SyncException)
        {
            buffer.Length = start;
            throw;
        }
        finally
        {
            _json.Reset();
        }
    }

    /// <summary>Returns the top-level children for which the entity has no rows.</summary>
    public List<DocumentLayout> EmptyChildren(Entity entity)
    {
        Begin(entity);
        return entity.RowsAt(root.Source.Ordinal) is [{ } row]
            ? [.. root.Children.Where(child => RowsOf(child, row).Count == 0)]
            : [];
    }

    public void Dispose() => _json.Dispose();

    private static bool Matches(Row child, Row parent, IReadOnlyList<ColumnMapping> on) =>
        on.All(pair =>
            DocumentLayout.ValueOf(parent, pair.Source.Text) is { } value
            && Equals(Lookup.JoinValue(value), Lookup.JoinValue(DocumentLayout.ValueOf(child, pair.Target.Text)))
        );

    private void Begin(Entity entity)
    {
        _entity = entity;
        _joins.Clear();
        _linked.Begin(entity);
    }

    /// <returns>False if writing stopped because the document exceeded the size limit.</returns>
    private bool TryWrite(Row row, IBufferWriter<byte> output, long limit)
    {
        (_limit, _isOverLimit) = (limit, false);
        _json.Reset(output);
        WriteObject(root, row);
        _json.Flush();
        return !_isOverLimit;
    }

    private void WriteObject(DocumentLayout layout, Row row)
    {
        _isOverLimit |= _json.BytesCommitted + _json.BytesPending > _limit;
        if (_isOverLimit)
            return;

        DocumentField[] fields = layout.FieldsFor(
            row?.Shape
                ?? throw new SyncException(
                    Fault.Data,
                    MessageCode.TransformFailed,
                    $"A transform added null to {layout.Source.Name} in place of a row"
                )
        );
        Span<int> located = row.Shape.Count <= 2048 ? stackalloc int[row.Shape.Count] : new int[row.Shape.Count];
        PackedRows? packed = row.Locate(located);
        FieldConverter?[] chosen = ConvertersOf(fields, isPacked: packed is not null);
        if (layout.Part.Value is not null)
        {
            WriteValue(fields[0], chosen[0], row, packed, located);
            return;
        }

        _json.WriteStartObject();
        for (int i = 0; i < fields.Length; i++)
        {
            _json.WritePropertyName(fields[i].Name);
            WriteValue(fields[i], chosen[i], row, packed, located);
        }

        foreach (DocumentLayout child in layout.Children)
            WriteChild(child, row);
        _json.WriteEndObject();
    }

    private FieldConverter?[] ConvertersOf(DocumentField[] fields, bool isPacked)
    {
        Dictionary<DocumentField[], FieldConverter?[]> known = isPacked ? _packedConverters : _plainConverters;
        return known.TryGetValue(fields, out FieldConverter?[]? found)
            ? found
            : known[fields] = MakeConverters(fields, isPacked);
    }

    private FieldConverter?[] MakeConverters(DocumentField[] fields, bool isPacked) =>
        Array.ConvertAll(fields, field => converters.For(field, isPacked));

    private void WriteValue(
        DocumentField field,
        FieldConverter? converter,
        Row row,
        PackedRows? packed,
        ReadOnlySpan<int> located
    )
    {
        object? value;
        try
        {
            if (
                converter is null
                && field.Ordinal >= 0
                && packed?.TryWriteJson(_json, located[field.Ordinal], field.Ordinal) == true
            )
                return;

            value =
                field.Ordinal < 0 ? null
                : packed is null ? row.Values[field.Ordinal]
                : packed.Read(located[field.Ordinal], field.Ordinal);
            JsonValues.Write(_json, value is null || converter is null ? value : converter(value), field.Type);
        }
        catch (SyncException error)
        {
            throw error.At(field.Column);
        }
        catch (Exception error) when (error is ArgumentException or InvalidOperationException)
        {
            throw new SyncException(
                Fault.Data,
                MessageCode.ValueDoesNotFit,
                $"{field.Column}: the value is too large or too deeply nested for JSON"
            );
        }

        if (field.Type.Kind == ValueKind.Any && value is not null)
            NoteUntyped(field.Path, value);
    }

    /// <summary>
    /// Records a sample value for each field that has no declared type. A number inside JSON is mapped like a plain
    /// number. Any other JSON value is recorded as a <see cref="JsonElement"/>, which leaves the field's type to the
    /// server and keeps a later number from deciding it.
    /// </summary>
    private void NoteUntyped(string path, object value)
    {
        if (value is string or long or int or short or decimal or double or float or bool)
        {
            NoteScalar(path, value);
            return;
        }

        // Skip a field that is already mapped as a value type, so that a long array such as a vector is not scanned.
        if (converters.TypeOf(path) is not (null or "object" or "nested"))
            return;

        foreach ((string inner, object scalar) in JsonScalars.Of(path, value))
        {
            if (converters.IsUnmapped(inner))
                NoteScalar(inner, JsonScalars.NumberOf(scalar) ?? scalar);
        }
    }

    /// <summary>
    /// Keeps the first value as the field's sample, except that a floating-point or decimal number replaces an integer.
    /// So 12 followed by 1.5 maps the field as a double.
    /// </summary>
    private void NoteScalar(string path, object value)
    {
        if (
            !UntypedSamples.TryAdd(path, value)
            && value is decimal or double or float
            && UntypedSamples[path] is long or int or short
        )
            UntypedSamples[path] = value;
    }

    private void WriteChild(DocumentLayout child, Row parent)
    {
        List<Row> rows = RowsOf(child, parent);
        if (
            child.Order is { } order
            && rows.TrueForAll(static row => row is not null)
            && !ValueOrder.IsSorted(rows, order)
        )
            rows = [.. rows.Order(Comparer<Row>.Create(order))];

        _json.WritePropertyName(child.Name);
        if (!child.Part.IsSingle)
        {
            _json.WriteStartArray();
            foreach (Row row in rows)
                WriteObject(child, row);
            _json.WriteEndArray();
        }
        else if (rows.Count == 0)
        {
            _json.WriteNullValue();
        }
        else if (rows.Count == 1 || child.Order is not null)
        {
            WriteObject(child, rows[0]);
        }
        else
        {
            throw new SyncException(
                Fault.Data,
                MessageCode.DuplicateRows,
                $"{child.Source.Name} has {rows.Count} rows for the single child \"{child.Part.Field}\"; give \"order_by\" to take the first"
            );
        }
    }

    private List<Row> RowsOf(DocumentLayout child, Row parent)
    {
        if (child.Links is { } links)
            return _linked.Below(parent, links);

        IReadOnlyList<ColumnMapping> on = child.Part.On;
        return on.Count == 0 ? _entity.RowsAt(child.Source.Ordinal) ?? [] : Joined(child, parent, on);
    }

    /// <summary>
    /// Finds the child rows that match the parent on the <c>on</c> columns. It uses a hash index on the first column
    /// pair, so that a large entity does not take quadratic time.
    /// </summary>
    private List<Row> Joined(DocumentLayout child, Row parent, IReadOnlyList<ColumnMapping> on)
    {
        (string column, object? value) = (on[0].Target.Text, DocumentLayout.ValueOf(parent, on[0].Source.Text));
        if (child.Source.Entry.Type == QueryType.Lookup)
            return [.. _entity.Lookup(child.Source.Name).FindAll(column, value).Where(row => Matches(row, parent, on))];

        if (!_joins.TryGetValue(child, out ILookup<object?, Row>? index))
            _joins[child] = index = (_entity.RowsAt(child.Source.Ordinal) ?? [])
                .OfType<Row>()
                .ToLookup(row => Lookup.JoinValue(DocumentLayout.ValueOf(row, column)));
        return [.. index[Lookup.JoinValue(value)].Where(row => Matches(row, parent, on))];
    }
}

using System.Buffers;
using System.Collections;
using System.Numerics;
using System.Text;
using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Values;

/// <summary>Writes column values as JSON without losing digits, and parses JSON text.</summary>
internal static class JsonValues
{
    /// <summary>
    /// Escapes as little as possible. The JSON is safe for a server or a terminal, but not for embedding in HTML.
    /// </summary>
    public static readonly JsonWriterOptions WriterOptions = new()
    {
        Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
        SkipValidation = true,
    };

    public static readonly JsonDocumentOptions ReaderOptions = new() { MaxDepth = 1024 };

    public static string ToJson(object? value, ColumnType? type = null)
    {
        var buffer = new ArrayBufferWriter<byte>();
        using (var writer = new Utf8JsonWriter(buffer, WriterOptions))
            Write(writer, value, type ?? ColumnType.Any);
        return Encoding.UTF8.GetString(buffer.WrittenSpan);
    }

    public static void Write(Utf8JsonWriter writer, object? value, ColumnType type)
    {
        switch (value)
        {
            case null:
                writer.WriteNullValue();
                break;
            case string text:
                WriteText(writer, text, type);
                break;
            case long number:
                writer.WriteNumberValue(number);
                break;
            case int number:
                writer.WriteNumberValue(number);
                break;
            case decimal number:
                writer.WriteNumberValue(number);
                break;
            case bool flag:
                writer.WriteBooleanValue(flag);
                break;
            case DateTime time:
                writer.WriteStringValue(time.Kind == DateTimeKind.Local ? time.ToUniversalTime() : time);
                break;
            case DateOnly date:
                Span<byte> iso = stackalloc byte[10];
                date.TryFormat(iso, out _, "O", provider: null);
                writer.WriteStringValue(iso);
                break;
            case short number:
                writer.WriteNumberValue(number);
                break;
            case double number when double.IsFinite(number):
                writer.WriteNumberValue(number);
                break;
            case float number when float.IsFinite(number):
                writer.WriteNumberValue(number);
                break;
            case byte[] bytes:
                writer.WriteBase64StringValue(bytes);
                break;

            // JSON has no NaN or Infinity, so they are written as strings. The target keeps the string, or rejects it
            // if the field is numeric.
            case double
            or float
            or Guid
            or TimeOnly:
                writer.WriteStringValue(ValueText.Format(value));
                break;
            case object?[] items:
                writer.WriteStartArray();
                foreach (object? item in items)
                    Write(writer, item, type.Element ?? ColumnType.Any);
                writer.WriteEndArray();
                break;
            case JsonElement element:
                element.WriteTo(writer);
                break;
            default:
                Write(writer, Normalize(value), value is BigInteger or ulong ? new(ValueKind.Decimal, "") : type);
                break;
        }
    }

    /// <summary>
    /// Turns whatever a transform has set into one of the types that sources yield, or a <see cref="JsonElement"/>.
    /// </summary>
    public static object Normalize(object value) =>
        value switch
        {
            string
            or long
            or int
            or decimal
            or bool
            or DateOnly
            or short
            or double
            or float
            or byte[]
            or Guid
            or TimeOnly
            or JsonElement => value,
            DateTime time => time.Kind == DateTimeKind.Local ? time.ToUniversalTime() : value,
            DateTimeOffset time => time.UtcDateTime,
            byte or sbyte or ushort or uint => Convert.ToInt64(value, provider: null),
            char letter => letter.ToString(),
            Enum or TimeSpan or ulong or BigInteger or Uri => ValueText.Format(value),
            Row row => Serialize(
                row.Columns.Zip(row.Values)
                    .ToDictionary(cell => cell.First, cell => cell.Second is null ? null : Normalize(cell.Second))
            ),
            IEnumerable items and not (IDictionary or JsonNode) => items
                .Cast<object?>()
                .Select(item => item is null ? null : Normalize(item))
                .ToArray(),
            Task => throw new SyncException(
                Fault.Data,
                MessageCode.TransformFailed,
                "a Task was set in place of its result"
            ),
            _ => Serialize(value),
        };

    public static JsonDocument Parse(string json)
    {
        try
        {
            return JsonDocument.Parse(json, ReaderOptions);
        }
        catch (JsonException)
        {
            throw new SyncException(Fault.Data, MessageCode.ValueDoesNotFit, "the text is not valid JSON");
        }
    }

    public static JsonElement ParseElement(string json)
    {
        using JsonDocument parsed = Parse(json);
        return parsed.RootElement.Clone();
    }

    /// <returns>Whether the two texts are equal as JSON values. False if either is not valid JSON.</returns>
    public static bool AreEqual(string left, string right)
    {
        try
        {
            using JsonDocument one = Parse(left),
                other = Parse(right);
            return JsonElement.DeepEquals(one.RootElement, other.RootElement);
        }
        catch (Exception error)
            when (error is SyncException or ArgumentOutOfRangeException or InvalidOperationException)
        {
            return false;
        }
    }

    /// <summary>Throws if the text has an unpaired surrogate, which an encoder would silently replace.</summary>
    public static void RequireUnicode(string text)
    {
        for (int i = text.AsSpan().IndexOfAnyInRange('\uD800', '\uDFFF'); i >= 0 && i < text.Length; i++)
        {
            if (char.IsSurrogate(text[i]) && !char.IsSurrogatePair(text, i++))
                throw new SyncException(
                    Fault.Data,
                    MessageCode.ValueDoesNotFit,
                    "the text holds half of a surrogate pair, which UTF-8 cannot encode"
                );
        }
    }

    private static void WriteText(Utf8JsonWriter writer, string text, ColumnType type)
    {
        RequireUnicode(text);
        if (type.Kind == ValueKind.Json)
        {
            // In valid JSON, line breaks occur only between tokens. They are replaced because a line break would end
            // the document in a bulk request.
            Parse(text).Dispose();
            writer.WriteRawValue(text.Replace('\n', ' ').Replace('\r', ' '), skipInputValidation: true);
        }
        else if (type.Kind == ValueKind.Decimal && ExactNumber.From(text) is { } number)
        {
            writer.WriteRawValue(number.ToString(), skipInputValidation: true);
        }
        else
        {
            writer.WriteStringValue(text);
        }
    }

    private static JsonElement Serialize(object value)
    {
        try
        {
            return JsonSerializer.SerializeToElement(value, value.GetType(), ObjectSerializer.WithFields);
        }
        catch (Exception error) when (error is not OutOfMemoryException)
        {
            throw new SyncException(
                Fault.Data,
                MessageCode.ValueDoesNotFit,
                $"a {value.GetType().Name} cannot be written as JSON"
            )
            {
                Detail = $": {error.Message}",
            };
        }
    }

    /// <summary>
    /// A class of its own, so that the serializer's options are created only if a transform sets an object as a value.
    /// </summary>
    private static class ObjectSerializer
    {
        /// <summary>
        /// Fields are included because a tuple has only fields, and would otherwise be written as an empty object.
        /// </summary>
        public static readonly JsonSerializerOptions WithFields = new() { IncludeFields = true };
    }
}

using System.Runtime.InteropServices;
using System.Text.Json;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>Appends members to a serialized JSON object, without parsing it. It keeps every number's exact text.</summary>
internal sealed class JsonObjectExtender : IDisposable
{
    private readonly PooledBuffer _buffer = new(16 * 1024);
    private readonly Utf8JsonWriter _json;

    public JsonObjectExtender() => _json = new(_buffer, JsonValues.WriterOptions);

    public void Begin(ReadOnlySpan<byte> original)
    {
        _buffer.Length = 0;
        _buffer.Write(original[..^1]);
    }

    public void Add(string name, Action<Utf8JsonWriter> writeValue)
    {
        WriteName(JsonEncodedText.Encode(name, JsonValues.WriterOptions.Encoder).EncodedUtf8Bytes);
        _json.Reset();
        writeValue(_json);
        _json.Flush();
    }

    public void Add(JsonProperty member)
    {
        WriteName(JsonMarshal.GetRawUtf8PropertyName(member));
        _buffer.Write(JsonMarshal.GetRawUtf8Value(member.Value));
    }

    /// <returns>The object on one line, as a bulk request needs it. It is valid until the next <see cref="Begin"/>.</returns>
    public ReadOnlyMemory<byte> End()
    {
        _buffer.Write("}"u8);

        // In valid JSON, a raw line break can only be white space.
        _buffer.Written.Span.Replace((byte)'\n', (byte)' ');
        return _buffer.Written;
    }

    public void Dispose()
    {
        _json.Dispose();
        _buffer.Dispose();
    }

    private void WriteName(ReadOnlySpan<byte> escaped)
    {
        _buffer.Write(_buffer.Length > 1 ? ",\""u8 : "\""u8);
        _buffer.Write(escaped);
        _buffer.Write("\":"u8);
    }
}

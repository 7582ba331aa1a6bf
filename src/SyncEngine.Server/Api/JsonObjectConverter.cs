using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.Json.Serialization;

namespace SyncEngine.Server.Api;

/// <summary>
/// Reads a free-form JSON object from a request. The built-in converter throws an <see cref="ArgumentException"/> for a
/// duplicate property name, which would give status 500 instead of 400.
/// </summary>
internal sealed class JsonObjectConverter : JsonConverter<JsonObject>
{
    public override JsonObject? Read(ref Utf8JsonReader reader, Type typeToConvert, JsonSerializerOptions options) =>
        reader.TokenType == JsonTokenType.StartObject
            ? JsonObject.Create(JsonSerializer.Deserialize<JsonElement>(ref reader, options))
            : throw new JsonException();

    public override void Write(Utf8JsonWriter writer, JsonObject value, JsonSerializerOptions options) =>
        value.WriteTo(writer, options);
}

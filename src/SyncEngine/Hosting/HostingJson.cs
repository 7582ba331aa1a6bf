using System.Text.Json.Serialization;

namespace SyncEngine.Hosting;

/// <summary>These shapes are a stored format.</summary>
[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower,
    DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull,
    UseStringEnumConverter = true
)]
[JsonSerializable(typeof(VerifyResult))]
[JsonSerializable(typeof(StoredJob))]
internal sealed partial class HostingJson : JsonSerializerContext;

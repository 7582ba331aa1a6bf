using System.Text.Json.Serialization;

namespace SyncEngine.Hosting;

/// <summary>
/// Serializes the verify results and the jobs that are kept in the control tables. Their JSON is a stored format.
/// </summary>
[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower,
    DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull,
    UseStringEnumConverter = true
)]
[JsonSerializable(typeof(RunResult))]
[JsonSerializable(typeof(VerifyResult))]
[JsonSerializable(typeof(StoredJob))]
internal sealed partial class HostingJsonContext : JsonSerializerContext;

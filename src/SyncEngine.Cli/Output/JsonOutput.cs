using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Binding;
using SyncEngine.Cli.Init;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Output;

internal sealed record Report<T>(IReadOnlyList<T> Domains);

internal sealed record ProblemReport(
    string Severity,
    string File,
    int? Line,
    string? Place,
    string Message,
    string Fix
);

internal sealed record CheckReport(
    string Domain,
    bool Ok,
    IReadOnlyList<ProblemReport> Problems,
    IReadOnlyList<TableCoverage> Coverage,
    IReadOnlyList<string> Ddl,
    string? Error
);

internal sealed record ErrorsReport(string Domain, long Total, IReadOnlyList<EntityError> Errors, string? Error = null);

internal sealed record DismissReport(string Domain, int Dismissed, string? Error = null);

internal sealed record PauseReport(string Domain, bool? Paused, bool Changed, string? Error = null);

internal sealed record ResetReport(string Domain, bool Forgotten, bool SlotDropped);

internal sealed record SlotReport(string Domain, bool Dropped, string? Error = null);

internal sealed record ControlReport(
    string Domain,
    string? Connection,
    IReadOnlyList<string> Ddl,
    string? Error = null
);

/// <summary>What <c>--json</c> prints: one line, <c>{"domains":[…]}</c>.</summary>
[JsonSourceGenerationOptions(PropertyNamingPolicy = JsonKnownNamingPolicy.CamelCase, UseStringEnumConverter = true)]
[JsonSerializable(typeof(Report<RunResult>))]
[JsonSerializable(typeof(Report<VerifyResult>))]
[JsonSerializable(typeof(Report<DomainStatus>))]
[JsonSerializable(typeof(Report<CheckReport>))]
[JsonSerializable(typeof(Report<ErrorsReport>))]
[JsonSerializable(typeof(Report<DismissReport>))]
[JsonSerializable(typeof(Report<PauseReport>))]
[JsonSerializable(typeof(Report<ResetReport>))]
[JsonSerializable(typeof(Report<SlotReport>))]
[JsonSerializable(typeof(Report<ControlReport>))]
[JsonSerializable(typeof(Report<InitReport>))]
internal sealed partial class JsonOutput : JsonSerializerContext
{
    public static void Write<T>(Terminal terminal, IReadOnlyList<T> domains) =>
        terminal.Out.WriteLine(
            JsonSerializer.Serialize(
                new Report<T>(domains),
                new JsonSerializerOptions(Default.Options)
                {
                    Encoder = JavaScriptEncoder.UnsafeRelaxedJsonEscaping,
                }.GetTypeInfo(typeof(Report<T>))
            )
        );
}

using System.Text.Encodings.Web;
using System.Text.Json;
using System.Text.Json.Serialization;
using SyncEngine.Binding;
using SyncEngine.Cli.Init;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Output;

/// <summary>The top-level object of <c>--json</c> output, with one item for each domain.</summary>
internal sealed record Report<T>(IReadOnlyList<T> Domains);

/// <summary>One error or warning in the output of <c>check --json</c>.</summary>
internal sealed record ProblemReport(
    string Severity,
    string Code,
    string File,
    int? Line,
    string? Place,
    string Message,
    string Fix
);

/// <summary>The result of <c>check</c> for one domain.</summary>
internal sealed record CheckReport(
    string Domain,
    bool Ok,
    IReadOnlyList<ProblemReport> Problems,
    IReadOnlyList<TableCoverage> Coverage,
    IReadOnlyList<string> Ddl,
    string? Error
);

/// <summary>The result of <c>errors list</c> for one domain.</summary>
internal sealed record ErrorsReport(string Domain, long Total, IReadOnlyList<EntityError> Errors, string? Error = null);

/// <summary>The result of <c>errors dismiss</c> for one domain.</summary>
internal sealed record DismissReport(string Domain, int Dismissed, string? Error = null);

/// <summary>The result of <c>pause</c> or <c>resume</c> for one domain.</summary>
internal sealed record PauseReport(string Domain, bool? Paused, bool Changed, string? Error = null);

/// <summary>The result of <c>reset</c> for one domain.</summary>
internal sealed record ResetReport(string Domain, bool Forgotten, bool SlotDropped);

/// <summary>The result of <c>slot drop</c> for one domain.</summary>
internal sealed record SlotReport(string Domain, bool Dropped, string? Error = null)
{
    /// <summary>Whether only the subscription to a shared slot has ended.</summary>
    internal bool StaysForOthers { get; init; }
}

/// <summary>The result of <c>control ddl</c> for one domain.</summary>
internal sealed record ControlReport(
    string Domain,
    string? Connection,
    IReadOnlyList<string> Ddl,
    string? Error = null
);

/// <summary>Serializes what <c>--json</c> prints: one line, <c>{"domains":[…]}</c>.</summary>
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

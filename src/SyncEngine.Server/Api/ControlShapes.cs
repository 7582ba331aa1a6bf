using System.Text.Json;
using SyncEngine.Control;
using SyncEngine.Hosting;
using SyncEngine.Server.Monitoring;

namespace SyncEngine.Server.Api;

internal sealed record DomainsPage(IReadOnlyList<DomainView> Domains, int Total, int Limit, int Offset);

internal sealed record RunsPage(IReadOnlyList<RunRecord> Runs, int Limit, int Offset);

internal sealed record JobsPage(IReadOnlyList<Job> Jobs, int Total, int Limit, int Offset);

internal sealed record ErrorsPage(IReadOnlyList<EntityError> Errors, long Total, int Limit, int Offset);

internal sealed record ReasonsPage(IReadOnlyList<ErrorGroup> Reasons, int Total, int Limit, int Offset);

/// <param name="Job">The id under <c>jobs/</c>.</param>
internal sealed record Acceptance(string Domain, string Accepted, string Job);

internal sealed record Dismissal(string Domain, int Dismissed);

/// <param name="Cancelled">The ids of the jobs that were open.</param>
internal sealed record Cancellation(string Domain, IReadOnlyList<string> Cancelled);

internal sealed record PauseReply(string Domain, bool Paused);

/// <param name="Shards">Splits the backfill into parts that a cluster's workers share.</param>
internal sealed record BackfillRequest(
    JsonElement? FromKey = null,
    JsonElement? ToKey = null,
    DateTimeOffset? Since = null,
    bool Rebuild = false,
    int? Shards = null,
    int? MaxRate = null,
    bool AllowMassDelete = false,
    bool KeepOld = false
);

internal sealed record VerifyRequest(bool Repair = false, int? MaxRate = null, bool AllowMassDelete = false);

internal sealed record RepairRequest(int? MaxRate = null, bool AllowMassDelete = false);

internal sealed record RunRequest(bool AllowMassDelete = false);

/// <param name="Ids">Keys, ranges such as <c>"5..9"</c>, or objects of the key's columns.</param>
internal sealed record KeysRequest(IReadOnlyList<JsonElement>? Ids);

/// <param name="Reason">The id of a group under <c>errors/reasons</c>.</param>
internal sealed record DismissRequest(IReadOnlyList<JsonElement>? Ids = null, string? Reason = null, bool All = false);

using System.Text.Json;
using SyncEngine.Control;
using SyncEngine.Hosting;
using SyncEngine.Server.Monitoring;

namespace SyncEngine.Server.Api;

/// <summary>What the request's API key may do.</summary>
internal sealed record AccessReply(bool CanWrite, bool CanReadReasons);

/// <summary>One page of the list of domains.</summary>
internal sealed record DomainsPage(IReadOnlyList<DomainView> Domains, int Total, int Limit, int Offset);

/// <summary>One page of a domain's runs, newest first.</summary>
internal sealed record RunsPage(IReadOnlyList<RunRecord> Runs, int Limit, int Offset);

/// <summary>One page of a domain's jobs, newest first.</summary>
internal sealed record JobsPage(IReadOnlyList<Job> Jobs, int Total, int Limit, int Offset);

/// <summary>One page of a domain's error table.</summary>
internal sealed record ErrorsPage(IReadOnlyList<EntityError> Errors, long Total, int Limit, int Offset);

/// <summary>One page of a domain's errors, grouped by reason.</summary>
internal sealed record ReasonsPage(IReadOnlyList<ErrorGroup> Reasons, int Total, int Limit, int Offset);

/// <summary>The body of a 202 reply: the work was stored as a job, and will run later.</summary>
/// <param name="Job">The job's id, for the route <c>jobs/{id}</c>.</param>
internal sealed record Acceptance(string Domain, string Accepted, string Job);

/// <summary>The reply to dismissing errors: how many were removed from the error table.</summary>
internal sealed record Dismissal(string Domain, int Dismissed);

/// <summary>The reply to cancelling a domain's work.</summary>
/// <param name="Cancelled">The ids of the jobs that were open.</param>
internal sealed record Cancellation(string Domain, IReadOnlyList<string> Cancelled);

/// <summary>The reply to pausing or resuming a domain.</summary>
internal sealed record PauseReply(string Domain, bool Paused);

/// <summary>The options of a backfill or a rebuild.</summary>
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

/// <summary>The options of a verification.</summary>
internal sealed record VerifyRequest(bool Repair = false, int? MaxRate = null, bool AllowMassDelete = false);

/// <summary>The options of a repair.</summary>
internal sealed record RepairRequest(int? MaxRate = null, bool AllowMassDelete = false);

/// <summary>The options of an incremental run.</summary>
internal sealed record RunRequest(bool AllowMassDelete = false);

/// <summary>The keys of the entities to load.</summary>
/// <param name="Ids">Keys, ranges such as <c>"5..9"</c>, or objects of the key's columns.</param>
internal sealed record KeysRequest(IReadOnlyList<JsonElement>? Ids);

/// <summary>The errors to dismiss: by key, by reason, or all.</summary>
/// <param name="Reason">The id of a group under <c>errors/reasons</c>.</param>
internal sealed record DismissRequest(IReadOnlyList<JsonElement>? Ids = null, string? Reason = null, bool All = false);

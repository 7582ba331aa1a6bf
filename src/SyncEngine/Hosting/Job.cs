using System.Text.Json.Serialization;

namespace SyncEngine.Hosting;

/// <summary>
/// Work that a worker has accepted. Do not rename its properties: they are stored in snake case and sent by the HTTP API in
/// camel case, so one explicit JSON name cannot serve both.
/// </summary>
/// <param name="Kind">The name of a <see cref="Control.WorkKind"/>.</param>
/// <param name="State">waiting, running, completed, failed or cancelled.</param>
internal sealed record Job(string Id, string Kind, string State, DateTime? AcceptedAt)
{
    public const string Waiting = "waiting";
    public const string Running = "running";
    public const string Completed = "completed";
    public const string Failed = "failed";
    public const string Cancelled = "cancelled";

    public DateTime? EndedAt { get; init; }

    /// <summary>The exit code that the same command would have given on the command line.</summary>
    public int? ExitCode { get; init; }

    public string? Message { get; init; }

    public IReadOnlyList<string> Warnings { get; init; } = [];

    /// <summary>Combines the shards of a backfill into one job, for display.</summary>
    public static Job Of(IEnumerable<StoredJob> shards)
    {
        Job[] parts = [.. shards.Select(shard => shard.Job)];
        string[] precedence = [Running, Waiting, Failed, Cancelled, Completed];
        Job leading = parts
            .OrderBy(part => Array.IndexOf(precedence, part.State))
            .ThenByDescending(part => part.EndedAt)
            .First();
        bool isPartlyDone = leading.State == Waiting && parts.Any(part => part.State != Waiting);
        return leading with
        {
            State = isPartlyDone ? Running : leading.State,
            Warnings = [.. parts.SelectMany(part => part.Warnings).Distinct()],
        };
    }
}

/// <summary>A job, or one shard of a job, as it is stored in the queue.</summary>
/// <param name="Item">Its id in the queue.</param>
/// <param name="Options">The command's options, as JSON.</param>
internal sealed record StoredJob(
    [property: JsonPropertyName("item")] string Item,
    [property: JsonPropertyName("job")] Job Job,
    [property: JsonPropertyName("options")] string Options
)
{
    /// <summary>The <see cref="DomainResult"/> of a job that has ended, as JSON.</summary>
    [JsonPropertyName("result")]
    public string? Result { get; init; }

    /// <summary>What the worker that did the job had loaded.</summary>
    [JsonPropertyName("setup")]
    public DomainSetup? Setup { get; init; }
}

/// <summary>What a command that waits for a job needs to know.</summary>
/// <param name="Stored">Null if there is no such job.</param>
/// <param name="OpenJobs">The ids and states of the domain's open jobs. It changes when a worker begins or ends one.</param>
internal sealed record JobProgress(StoredJob? Stored, bool IsPaused, string OpenJobs);

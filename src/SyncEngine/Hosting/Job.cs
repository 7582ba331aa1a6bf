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

    /// <summary>What the same command would have exited with.</summary>
    public int? ExitCode { get; init; }

    public string? Message { get; init; }

    public IReadOnlyList<string> Warnings { get; init; } = [];

    /// <summary>The shards of a backfill, as one job.</summary>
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

/// <summary>A job, or one of its shards, with what it is to do.</summary>
/// <param name="Item">Its id in the queue.</param>
/// <param name="Options">The command's options, as JSON.</param>
internal sealed record StoredJob(
    [property: JsonPropertyName("item")] string Item,
    [property: JsonPropertyName("job")] Job Job,
    [property: JsonPropertyName("options")] string Options
);

using System.Text.Json.Serialization;

namespace SyncEngine.Control;

/// <summary>The last work of one kind has failed. It is stored until later work makes up for it.</summary>
/// <param name="Work">One of <see cref="Works"/>.</param>
internal sealed record WorkFailure(
    [property: JsonPropertyName("work")] string Work,
    [property: JsonPropertyName("at")] DateTime At,
    [property: JsonPropertyName("message")] string Message
)
{
    /// <summary>Whether the domain has never run, because its files do not fit its servers.</summary>
    [JsonPropertyName("is_misconfigured")]
    public bool IsMisconfigured { get; init; }

    /// <summary>Whether the next run takes the work up.</summary>
    [JsonPropertyName("passes_with_run")]
    public bool IsResumedByRun { get; init; }

    /// <summary>Only a run shows that changes arrive. Any pass over every entity makes up for all else.</summary>
    public bool IsSettledBy(string completed) =>
        completed == Work || (completed == Works.Run ? IsResumedByRun : Work != Works.Run && Works.MeetsAll(completed));
}

/// <summary>The kinds of work whose failures are kept apart, besides each shard. These names are stored.</summary>
internal static class Works
{
    public const string Run = "run";
    public const string Keys = "keys";
    public const string Retry = "retry";
    public const string Backfill = "backfill";
    public const string PartialBackfill = "partial backfill";
    public const string Rebuild = "rebuild";
    public const string Verify = "verify";
    public const string Repair = "repair";

    public static bool MeetsAll(string work) => work is Backfill or Rebuild or Verify or Repair;
}

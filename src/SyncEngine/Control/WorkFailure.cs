using System.Text.Json.Serialization;

namespace SyncEngine.Control;

/// <summary>Records that the last work of one kind failed. The record is kept until later work clears it.</summary>
/// <param name="Work">The name of a <see cref="WorkKind"/>.</param>
internal sealed record WorkFailure(
    [property: JsonPropertyName("work")] string Work,
    [property: JsonPropertyName("at")] DateTime At,
    [property: JsonPropertyName("message")] string Message
)
{
    /// <summary>Whether the domain has never run, because its files do not fit its servers.</summary>
    [JsonPropertyName("is_misconfigured")]
    public bool IsMisconfigured { get; init; }

    /// <summary>Whether the next run resumes the failed work, so that a completed run clears the failure.</summary>
    [JsonPropertyName("passes_with_run")]
    public bool IsResumedByRun { get; init; }

    /// <summary>The name of the state entry that holds this failure.</summary>
    [JsonIgnore]
    public string EntryName => StateEntries.FailurePrefix + Work;

    /// <summary>
    /// Whether some completed work clears this failure. Only a run clears a failed run, because no other work shows that
    /// changes arrive. Work that reads every entity clears a failure of any other kind.
    /// </summary>
    public bool IsClearedBy(WorkKind completed) =>
        completed == Work
        || (completed == WorkKind.Run ? IsResumedByRun : Work != WorkKind.Run && completed.ReadsEveryEntity);
}

using SyncEngine.Telemetry;

namespace SyncEngine.Control;

/// <summary>Tells work that an operator or a signal stopped from work that failed, by its stored message.</summary>
internal static class RunOutcomes
{
    public const string Failed = "failed";
    public const string Cancelled = "cancelled";
    public const string Paused = "paused";
    public const string Interrupted = "interrupted";

    /// <summary>Earlier releases stored these messages without a code, so their beginnings are listed too.</summary>
    private static readonly (string Outcome, string Start)[] Messages =
    [
        (Cancelled, CodedMessage.IdOf(MessageCode.Cancelled)),
        (Paused, CodedMessage.IdOf(MessageCode.Paused)),
        (Interrupted, CodedMessage.IdOf(MessageCode.Interrupted)),
        (Cancelled, "It was cancelled."),
        (Paused, "The domain is paused."),
        (Interrupted, "The run was stopped."),
        (Interrupted, "The process ended,"),
    ];

    public static string OfFailure(string? message) =>
        Array.Find(Messages, known => message?.StartsWith(known.Start, StringComparison.Ordinal) == true).Outcome
        ?? Failed;
}

namespace SyncEngine.Control;

/// <summary>
/// Whether an operator has paused a domain or cancelled its work. Both times are stored, so that every process sees
/// them.
/// </summary>
/// <param name="CancelledAt">Work that began before this time must stop.</param>
internal sealed record OperatorCommands(DateTime? PausedAt, DateTime? CancelledAt)
{
    public const string Paused = "SE4006: " + PausedText;
    public const string Cancelled = "SE4007: The work was cancelled.";
    public const string PausedText = "The domain is paused. `syncengine resume` lets it sync again.";

    /// <summary>An upper bound on the time that running work takes to notice a cancellation.</summary>
    private static readonly TimeSpan Notice = TimeSpan.FromSeconds(10);

    public bool Cancels(Checkpoint scan) =>
        scan.Start.WorkerTime < CancelledAt && scan.UpdatedAt < CancelledAt + Notice;
}

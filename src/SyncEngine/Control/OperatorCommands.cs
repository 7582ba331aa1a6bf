namespace SyncEngine.Control;

/// <summary>What an operator has ordered for a domain. It is stored, so that every process obeys.</summary>
/// <param name="CancelledAt">Work that began before this is not to go on.</param>
internal sealed record OperatorCommands(DateTime? PausedAt, DateTime? CancelledAt)
{
    public const string Paused = "The domain is paused. `syncengine resume` lets it sync again.";
    public const string Cancelled = "It was cancelled.";

    /// <summary>Longer than work takes to notice an order.</summary>
    private static readonly TimeSpan Notice = TimeSpan.FromSeconds(10);

    public bool Cancels(Checkpoint scan) =>
        scan.Start.WorkerTime < CancelledAt && scan.UpdatedAt < CancelledAt + Notice;
}

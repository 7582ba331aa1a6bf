namespace SyncEngine.Control;

/// <summary>What other processes have asked of a domain through the control tables.</summary>
/// <param name="HasRequests">Whether keys wait in <see cref="QueueNames.Requested"/>. False until the domain has a watermark.</param>
/// <param name="HasJobs">Whether jobs wait in <see cref="QueueNames.OpenJobs"/>. False until the domain has a watermark.</param>
internal sealed record DomainSignals(OperatorCommands Commands, bool IsLockWanted, bool HasRequests, bool HasJobs)
{
    public static DomainSignals None { get; } = new(new(null, null), false, false, false);
}

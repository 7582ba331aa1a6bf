namespace SyncEngine.Control;

/// <summary>What other processes have asked of a domain through the control tables.</summary>
/// <param name="HasRequests">Whether somebody has asked to have keys loaded. It is always false before the domain's first run.</param>
/// <param name="HasJobs">Whether the domain has a stored job that has not ended. It is always false before the domain's first run.</param>
internal sealed record DomainSignals(OperatorCommands Commands, bool IsLockWanted, bool HasRequests, bool HasJobs)
{
    public static DomainSignals None { get; } = new(new(null, null), false, false, false);
}

using System.Text.Json.Serialization;
using SyncEngine.Faults;

namespace SyncEngine.Control;

internal enum ControlAccess
{
    /// <summary>Changes nothing. Tables that do not exist yet read as empty.</summary>
    Read,

    /// <summary>Creates or migrates the tables first.</summary>
    Write,

    /// <summary>As <see cref="Write"/>, on a connection of its own that can hold locks.</summary>
    Lock,
}

/// <summary>These names are stored in <c>data_sync_control</c>.</summary>
internal enum RunStatus
{
    Running,
    Completed,
    Failed,
}

internal sealed record RunCounts(long Written = 0, long Deleted = 0, long Failed = 0);

/// <param name="Lock">The lock that the run holds for as long as it lives.</param>
internal sealed record RunRecord(
    long Id,
    string Kind,
    string Status,
    DateTime Start,
    DateTime? End,
    long Written,
    long Deleted,
    long Failed,
    string? Message,
    [property: JsonIgnore] string? Lock
);

internal sealed record ErrorRecord(
    string EntityId,
    long? RunId,
    string? Message,
    long Attempts,
    DateTime? FirstTime,
    DateTime? LastTime
);

/// <summary>Key selectors, stored until they have been loaded; or a job, as its one text.</summary>
internal sealed record QueueItem(string Id, IReadOnlyList<string> Selectors)
{
    /// <summary>It sorts after those that were made before it.</summary>
    public static string NewId() => Guid.CreateVersion7().ToString("N");
}

/// <summary>
/// One domain's view of the control tables, on one connection. Calls may overlap. Locks live and die with that
/// connection, so a process that has lost its lock can store nothing: it gets <see cref="Fault.LockLost"/>.
/// </summary>
internal interface IControlStore : IAsyncDisposable
{
    /// <summary>What has to be said of the tables, if opening them has just created them.</summary>
    string? Warning { get; }

    /// <summary>The domains of this deployment that have state here.</summary>
    Task<IReadOnlyList<string>> ListDomainsAsync(CancellationToken cancel);

    Task<bool> TryLockAsync(string name, bool shared, CancellationToken cancel);

    Task UnlockAsync(string name, CancellationToken cancel);

    /// <summary>Returns only if the locks are still held.</summary>
    Task EnsureLocksHeldAsync(CancellationToken cancel);

    Task<IReadOnlyDictionary<string, string>> ReadStateAsync(CancellationToken cancel);

    /// <param name="value">Null removes the entry.</param>
    Task WriteStateAsync(string name, string? value, CancellationToken cancel);

    Task<long> BeginRunAsync(string kind, string lockName, CancellationToken cancel);

    /// <returns>False if the run is no longer recorded as running.</returns>
    Task<bool> UpdateRunAsync(long run, RunCounts counts, CancellationToken cancel);

    /// <param name="counts">Null keeps those last stored.</param>
    Task EndRunAsync(long run, RunStatus status, RunCounts? counts, string? message, CancellationToken cancel);

    /// <summary>Newest first.</summary>
    Task<IReadOnlyList<RunRecord>> ListRunsAsync(int limit, int offset, string? status, CancellationToken cancel);

    Task PruneRunsAsync(DateTime endedBefore, CancellationToken cancel);

    /// <summary>Removes the domain's runs, errors, state and queues, all at once.</summary>
    Task ForgetAsync(CancellationToken cancel);

    /// <summary>One row per entity. Attempts count runs, so failing twice in one run counts once.</summary>
    Task RecordErrorsAsync(long run, IReadOnlyList<(string EntityId, string Message)> errors, CancellationToken cancel);

    Task<int> ClearErrorsAsync(IReadOnlyList<string> entityIds, CancellationToken cancel);

    /// <summary>Respells an id, or drops its row if the new spelling already has one.</summary>
    Task RenameErrorsAsync(IReadOnlyList<(string From, string To)> ids, CancellationToken cancel);

    Task ScanErrorsAsync(Action<string, long?> visitIdAndRun, CancellationToken cancel);

    Task<IReadOnlyList<ErrorRecord>> ListErrorsAsync(int limit, int offset, CancellationToken cancel);

    /// <param name="run">Counts only those that failed in this run.</param>
    Task<long> CountErrorsAsync(long? run, CancellationToken cancel);

    /// <summary>An item with no selectors is not stored.</summary>
    Task EnqueueAsync(string queue, QueueItem item, CancellationToken cancel);

    /// <returns>False if the queue no longer has an item of this id.</returns>
    Task<bool> ReplaceAsync(string queue, QueueItem item, CancellationToken cancel);

    Task<bool> IsQueuedAsync(string queue, string id, CancellationToken cancel);

    /// <summary>Oldest first.</summary>
    Task<IReadOnlyList<QueueItem>> PeekAsync(string queue, int limit, int offset, CancellationToken cancel);

    /// <param name="ids">Null empties the queue.</param>
    Task DequeueAsync(string queue, IReadOnlyList<string>? ids, CancellationToken cancel);
}

internal static class QueueNames
{
    /// <summary>Keys that somebody asked to have loaded.</summary>
    public const string Requested = "keys";

    /// <summary>Keys that a scan's checkpoint has passed, and that wait for its end.</summary>
    public static string DeferredBy(string scan) => $"left by {scan}";

    /// <summary>Keys that a rebuild has yet to catch up on.</summary>
    public const string Rebuild = "rebuild";

    /// <summary>Jobs that a worker has accepted, until they end.</summary>
    public const string OpenJobs = "jobs";

    public const string EndedJobs = "ended jobs";
}

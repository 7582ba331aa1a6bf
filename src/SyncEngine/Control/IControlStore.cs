using System.Text.Json.Serialization;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Telemetry;

namespace SyncEngine.Control;

/// <summary>What a caller will do with the control tables that it opens.</summary>
internal enum ControlAccess
{
    /// <summary>Changes nothing. Control tables that do not exist yet are read as empty.</summary>
    Read,

    /// <summary>Creates or migrates the control tables first.</summary>
    Write,

    /// <summary>Like <see cref="Write"/>, but on a dedicated connection that can hold locks.</summary>
    Lock,

    /// <summary>Like <see cref="Lock"/>, but other domains of this process may hold their locks on the same connection.</summary>
    LockOnSharedConnection,
}

/// <summary>The status of a run. These names are stored in <c>data_sync_control</c>.</summary>
internal enum RunStatus
{
    Running,
    Completed,
    Failed,
}

internal sealed record RunCounts(long Written = 0, long Deleted = 0, long Failed = 0);

/// <summary>One row of the run history in <c>data_sync_control</c>.</summary>
/// <param name="Lock">The name of the lock that the run holds while it is alive.</param>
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
)
{
    /// <summary>
    /// How the run ended: <c>running</c>, <c>completed</c>, <c>failed</c>, <c>cancelled</c>, <c>paused</c> or
    /// <c>interrupted</c>. The last three are stored with the status <c>Failed</c>, and told apart by their message.
    /// </summary>
    public string Outcome =>
        Status == nameof(RunStatus.Failed) ? RunOutcomes.OfFailure(Message) : Status.ToLowerInvariant();
}

/// <summary>What a run has to know before it begins.</summary>
/// <param name="Running">The runs that are recorded as running.</param>
/// <param name="HasRuns">Whether any run of the domain is on record.</param>
internal sealed record RunStart(StateEntries Entries, IReadOnlyList<RunRecord> Running, bool HasRuns, bool HasErrors);

internal sealed record ErrorRecord(
    string EntityId,
    long? RunId,
    string? Message,
    long Attempts,
    DateTime? FirstTime,
    DateTime? LastTime
);

/// <summary>
/// One item of a queue in the control tables. It holds key selectors that wait to be loaded, or one job as JSON.
/// </summary>
internal sealed record QueueItem(string Id, IReadOnlyList<string> Selectors)
{
    /// <summary>Returns an id that sorts after the ids made earlier.</summary>
    public static string NewId() => Guid.CreateVersion7().ToString("N");
}

/// <summary>
/// Reads and writes one domain's rows in the control tables. Calls may overlap. The locks and the writes share one
/// connection, so a process that has lost its lock cannot store anything: it gets <see cref="Fault.LockLost"/>.
/// </summary>
internal interface IControlStore : IControlReader, IAsyncDisposable
{
    /// <summary>A warning about the control tables, if opening the store has just created them.</summary>
    CodedMessage? Warning { get; }

    /// <summary>The domains of this deployment that have state in these control tables.</summary>
    Task<IReadOnlyList<string>> ListDomainsAsync(CancellationToken cancel);

    Task<bool> TryLockAsync(string name, bool shared, CancellationToken cancel);

    Task UnlockAsync(string name, CancellationToken cancel);

    /// <summary>Has the server release this store's locks if it sends nothing for so long, as when its process is frozen. Not every database can.</summary>
    Task ReleaseLocksIfSilentAsync(TimeSpan silence, CancellationToken cancel);

    /// <summary>Throws if the locks that this store took have been lost.</summary>
    Task EnsureLocksHeldAsync(CancellationToken cancel);

    /// <inheritdoc cref="ILogStateStore.ReaderOf"/>
    IControlReader ReaderOf(string owner);

    /// <param name="value">Null removes the entry.</param>
    Task WriteStateAsync(string name, string? value, CancellationToken cancel);

    /// <summary>Takes one round trip, if the database accepts batches of statements.</summary>
    Task<RunStart> ReadRunStartAsync(CancellationToken cancel);

    Task<long> BeginRunAsync(string kind, string lockName, CancellationToken cancel);

    /// <summary>Stores a run's counts so far.</summary>
    /// <returns>False if the run is no longer recorded as running.</returns>
    Task<bool> UpdateRunAsync(long run, RunCounts counts, CancellationToken cancel);

    /// <summary>Records the end of a run. Its failed entities are counted in the error table.</summary>
    /// <param name="pruneBefore">If given, the runs that ended before this time are deleted.</param>
    /// <returns>How many entities are in the error table, and how many of them failed in this run.</returns>
    Task<(long Open, long Failed)> EndRunAsync(
        long run,
        RunStatus status,
        RunCounts counts,
        string? message,
        DateTime? pruneBefore,
        CancellationToken cancel
    );

    /// <summary>Records that a run has died. It keeps the counts that were last stored.</summary>
    Task FailRunAsync(long run, string message, CancellationToken cancel);

    /// <summary>Lists runs, newest first.</summary>
    Task<IReadOnlyList<RunRecord>> ListRunsAsync(int limit, int offset, string? status, CancellationToken cancel);

    /// <summary>Deletes the domain's runs, errors, state and queues, in one transaction.</summary>
    /// <param name="kept">The name of a state entry that stays.</param>
    Task ForgetAsync(string? kept, CancellationToken cancel);

    /// <summary>
    /// Keeps one row for each entity. The attempt count counts runs, so an entity that fails twice in one run counts
    /// once.
    /// </summary>
    Task RecordErrorsAsync(long run, IReadOnlyList<(string EntityId, string Message)> errors, CancellationToken cancel);

    Task<int> ClearErrorsAsync(IReadOnlyList<string> entityIds, CancellationToken cancel);

    /// <summary>
    /// Changes the spelling of entity ids in the error table. If the new spelling already has a row, the old row is
    /// deleted.
    /// </summary>
    Task RenameErrorsAsync(IReadOnlyList<(string From, string To)> ids, CancellationToken cancel);

    Task ScanErrorsAsync(Action<string, long?> visitIdAndRun, CancellationToken cancel);

    Task<IReadOnlyList<ErrorRecord>> ListErrorsAsync(int limit, int offset, CancellationToken cancel);

    Task<long> CountErrorsAsync(CancellationToken cancel);

    /// <summary>An item with no selectors is not stored.</summary>
    Task EnqueueAsync(string queue, QueueItem item, CancellationToken cancel);

    /// <summary>Stores all of the items or none.</summary>
    Task EnqueueAllAsync(string queue, IReadOnlyList<QueueItem> items, CancellationToken cancel);

    Task<IReadOnlyList<string>> ListQueuedIdsAsync(string queue, CancellationToken cancel);

    /// <returns>False if the queue no longer has an item of this id.</returns>
    Task<bool> ReplaceAsync(string queue, QueueItem item, CancellationToken cancel);

    Task<bool> IsQueuedAsync(string queue, string id, CancellationToken cancel);

    /// <summary>Reads items without removing them, oldest first.</summary>
    Task<IReadOnlyList<QueueItem>> PeekAsync(string queue, int limit, int offset, CancellationToken cancel);

    /// <summary>Removes items from a queue.</summary>
    /// <param name="ids">Null removes all items.</param>
    Task DequeueAsync(string queue, IReadOnlyList<string>? ids, CancellationToken cancel);
}

/// <summary>The names of the queues in <c>data_sync_queue</c>.</summary>
internal static class QueueNames
{
    /// <summary>Keys that an operator or an API client asked to have loaded.</summary>
    public const string Requested = "keys";

    /// <summary>
    /// Keys that a scan's checkpoint has passed, and whose writes were deferred until the end of that scan.
    /// </summary>
    public static string DeferredBy(string scan) => $"left by {scan}";

    /// <summary>Keys that changed during a rebuild, and that still have to be written to the new index.</summary>
    public const string Rebuild = "rebuild";

    /// <summary>Jobs that a worker has accepted and that have not ended.</summary>
    public const string OpenJobs = "jobs";

    public const string EndedJobs = "ended jobs";
}

using SyncEngine.Telemetry;

namespace SyncEngine.Faults;

/// <summary>
/// The category of an error. Drivers map their error codes to a category, and <see cref="FaultPolicy"/> decides what
/// follows from it.
/// </summary>
internal enum Fault
{
    /// <summary>One entity's data is bad.</summary>
    Data,

    /// <summary>
    /// An entity violates a foreign key or a unique key. It may load once other entities have been written.
    /// </summary>
    Conflict,

    /// <summary>An outage, an overload or a deadlock. The same work may succeed later.</summary>
    Transient,

    /// <summary>
    /// The connection that held the domain's lock is lost, so nothing that was read under the lock may be written.
    /// </summary>
    LockLost,

    /// <summary>A server or its schema has changed since the domain was bound, so the run has to bind again.</summary>
    Outdated,

    /// <summary>Another process holds the domain's lock.</summary>
    Busy,

    /// <summary>An operator has paused the domain.</summary>
    Paused,

    /// <summary>A statement or request is wrong, as when it names a column that does not exist.</summary>
    Invalid,

    /// <summary>The database role or API user lacks a privilege.</summary>
    Denied,

    /// <summary>Anything else that needs an operator.</summary>
    Fatal,
}

/// <summary>An expected failure. The message is safe to log; <see cref="Detail"/> may quote row contents.</summary>
internal sealed class SyncException(Fault fault, string message, Exception? cause = null) : Exception(message, cause)
{
    /// <summary>Creates an error that has a more specific code than its category's.</summary>
    public SyncException(Fault fault, MessageCode code, string message, Exception? cause = null)
        : this(fault, message, cause) => Code = code;

    public Fault Fault { get; } = fault;

    public MessageCode Code { get; } =
        fault switch
        {
            Fault.Data => MessageCode.DataRejected,
            Fault.Conflict => MessageCode.ConstraintConflict,
            Fault.Transient => MessageCode.ServerUnavailable,
            Fault.LockLost => MessageCode.LockLost,
            Fault.Outdated => MessageCode.SchemaKeepsChanging,
            Fault.Busy => MessageCode.Busy,
            Fault.Paused => MessageCode.Paused,
            Fault.Invalid => MessageCode.StatementRefused,
            Fault.Denied => MessageCode.MissingPrivilege,
            _ => MessageCode.ServerError,
        };

    /// <summary>
    /// Text that continues the message. It may quote data, so it goes to the error table and never to the log.
    /// </summary>
    public string? Detail { get; init; }

    /// <summary>The position of the offending row within the failed statement, where the server names it.</summary>
    public int? RowIndex { get; init; }

    /// <summary>The character position of the error in the failed statement, if the server reports it.</summary>
    public int? Position { get; init; }

    /// <summary>
    /// Set if the statement failed only because it waited for a lock: how long a <see cref="LockWait"/> may repeat it.
    /// </summary>
    public TimeSpan? LockWaitLimit { get; init; }

    /// <summary>For a refused mass delete, the position of the pipeline whose entities would have been deleted.</summary>
    public int? RefusedPipeline { get; init; }

    /// <summary>
    /// Whether trying again would fail in the same way, so that partial work (a checkpoint, a half-filled index) is not
    /// worth keeping. False after an outage or a migration, since that work can be resumed.
    /// </summary>
    public bool IsRefusal =>
        Fault is not (Fault.Transient or Fault.LockLost or Fault.Busy or Fault.Paused or Fault.Outdated)
        && InnerException is not SyncException;

    /// <summary>A copy of the error whose message starts with a location, such as a column's name.</summary>
    public SyncException At(string place) =>
        new(Fault, Code, $"{place}: {Message}", InnerException)
        {
            Detail = Detail,
            RowIndex = RowIndex,
            LockWaitLimit = LockWaitLimit,
        };
}

using SyncEngine.Sql.Connections;

namespace SyncEngine.Sql.LogCapture;

/// <summary>A driver's access to one log that a server keeps for the engine, such as a replication slot.</summary>
internal interface ILogTransport
{
    SqlDatabase Database { get; }

    /// <summary>Creates a reader that begins at the last acknowledged position.</summary>
    LogReader CreateReader(LogBuffer buffer, IReadOnlyList<LogSubscriber> subscribers);

    /// <summary>Returns a test for whether a new snapshot would see a transaction of the log.</summary>
    Task<Predicate<ulong>> ReadVisibilityAsync(CancellationToken cancel);
}

using System.Text.Json.Serialization;
using SyncEngine.Keys;
using SyncEngine.Telemetry;

namespace SyncEngine.Sources;

/// <summary>Inspects and drops what a server keeps for a domain's log capture, such as a replication slot.</summary>
internal interface IChangeLogAdmin
{
    /// <summary>The name on the server, such as that of the replication slot.</summary>
    string Name { get; }

    /// <summary>How much log the server keeps for this domain; null if it keeps none.</summary>
    /// <param name="readsLog">Whether the domain uses log capture, so that a shared log counts too.</param>
    Task<long?> RetainedBytesAsync(bool readsLog, CancellationToken cancel);

    Task<LogDrop> DropAsync(CancellationToken cancel);
}

/// <summary>What <see cref="IChangeLogAdmin.DropAsync"/> has done. If it has done several things, the later member counts.</summary>
internal enum LogDrop
{
    Nothing,

    /// <summary>The domain has left a shared log, which stays for other domains.</summary>
    Unsubscribed,

    Dropped,
}

/// <summary>A replication slot that may be kept for a domain which no longer reads it.</summary>
/// <param name="IsOvergrown">
/// Whether its name looks like one of SyncEngine's, and it makes the server keep more log than it otherwise would.
/// </param>
internal sealed record OrphanCandidate(string Name, bool IsOvergrown, bool MayBeShared, bool IsActive);

/// <summary>A table whose changes the log carries. This record is stored as JSON.</summary>
/// <param name="Membership">Changes if the table is taken out of the log and added again, which leaves a gap.</param>
/// <param name="IsInferred">Whether the engine follows it although the domain's files do not name it.</param>
internal sealed record PublishedTable(
    [property: JsonPropertyName("id")] string Id,
    [property: JsonPropertyName("membership")] string Membership,
    [property: JsonPropertyName("is_inferred")] bool IsInferred = false
);

/// <summary>Reads the state entries and the queues that the control tables keep under one name.</summary>
internal interface IControlReader
{
    Task<IReadOnlyDictionary<string, string>> ReadStateAsync(CancellationToken cancel);

    /// <summary>Reads a queue's items as they were at one moment, in no order.</summary>
    /// <param name="id">Null reads all items.</param>
    Task ScanQueueAsync(
        string queue,
        string? id,
        Action<string, IReadOnlyList<string>> visitIdAndContent,
        CancellationToken cancel
    );
}

/// <summary>Gives a change log access to the entries that the control tables keep for it.</summary>
internal interface ILogStateStore
{
    /// <summary>
    /// The last position that the engine acknowledged, as text that only the driver interprets; null if there is none.
    /// </summary>
    Task<string?> ReadAcknowledgedAsync(CancellationToken cancel);

    /// <summary>
    /// The driver's note of the log's name, for a driver that may not write such a note on the source server.
    /// </summary>
    Task<string?> ReadNoteAsync(CancellationToken cancel);

    Task WriteNoteAsync(string? note, CancellationToken cancel);

    /// <summary>
    /// The published tables that the stored binding lists; null if it has no such list. With a list, a gap in one table's
    /// changes is noticed there, so the log may keep its name.
    /// </summary>
    Task<IReadOnlyList<PublishedTable>?> ReadTrackedTablesAsync(CancellationToken cancel);

    /// <summary>Reads rows that do not belong to the domain, such as those of a log that several domains share.</summary>
    IControlReader ReaderOf(string owner);
}

/// <summary>A source database's transaction log, from which the keys of changed entities are read.</summary>
internal interface IChangeLog
{
    /// <summary>Whether the domain shares its reader with other domains, or is about to.</summary>
    bool IsShared { get; }

    /// <summary>Problems that do not stop log capture, each with its fix.</summary>
    IReadOnlyList<CodedMessage> Warnings { get; }

    /// <summary>For each inferred table that the log cannot follow, by its full name: the reason and the fix.</summary>
    IReadOnlyDictionary<string, string> Obstacles { get; }

    IEnumerable<FollowedTable> FollowedTablesOf(int pipeline);

    /// <summary>
    /// The tables that the log carried for a pipeline at the last <see cref="IdentifyAsync"/>. Null if a gap in one table
    /// always changes the log's name.
    /// </summary>
    IReadOnlyList<PublishedTable>? PublishedFor(int pipeline);

    /// <summary>Checks that a run could read the log, without creating anything on the server.</summary>
    /// <returns>Why it could not, with the fix; null if it could.</returns>
    Task<string?> TryAsync(CancellationToken cancel);

    /// <summary>
    /// Returns the name of the gapless stretch of log that the server keeps, or null if it keeps none. If the name
    /// differs from the one in the stored binding, changes may have been missed.
    /// </summary>
    Task<string?> IdentifyAsync(ILogStateStore logState, CancellationToken cancel);

    /// <summary>Has the server keep the log from now on, unless it already does.</summary>
    /// <returns>The log's name, as <see cref="IdentifyAsync"/> gives it.</returns>
    Task<string> PrepareAsync(ILogStateStore logState, CancellationToken cancel);

    Task<IChangeLogReader> OpenAsync(CancellationToken cancel);

    /// <summary>Whether <see cref="PrepareAsync"/> has subscribed the domain to a shared log, while it still reads its own.</summary>
    bool IsReadyToMove { get; }

    /// <summary>
    /// Drops the domain's own log, so that the next reader reads the shared one. Call it only once a drain has been loaded and
    /// acknowledged, and its reader is closed.
    /// </summary>
    Task FinishMoveAsync(CancellationToken cancel);
}

/// <summary>
/// Reads the keys of changed entities from a change log. It returns only whole transactions, and only once a new
/// snapshot can see them.
/// </summary>
internal interface IChangeLogReader : IAsyncDisposable
{
    /// <summary>Null if no other stream of this process shares the log, or if keys have been returned but not acknowledged.</summary>
    IdleTurn? IdleTurn { get; }

    /// <summary>Returns the keys of all transactions that were committed before this call.</summary>
    /// <param name="takeEarly">
    /// Receives parts of a long backlog while the rest is still being read. Those keys are not in the result.
    /// </param>
    Task<DomainKeySet> DrainAsync(Func<DomainKeySet, Task>? takeEarly, CancellationToken cancel);

    /// <summary>
    /// Returns the keys that have arrived so far. If there are none, waits up to <paramref name="wait"/> for some.
    /// </summary>
    Task<DomainKeySet> TakeAsync(TimeSpan wait, CancellationToken cancel);

    /// <summary>
    /// Lets the server discard the log for all keys returned so far. Call it only once those keys are loaded or in the
    /// error table.
    /// </summary>
    /// <param name="store">
    /// Saves the position for the next <see cref="IChangeLog.PrepareAsync"/>, and is called before the server is told.
    /// Only the driver interprets the text.
    /// </param>
    Task AcknowledgeAsync(Func<string, Task> store, CancellationToken cancel);
}

using SyncEngine.Keys;

namespace SyncEngine.Sources;

internal interface IChangeLogAdmin
{
    /// <summary>As the server knows it.</summary>
    string Name { get; }

    /// <summary>How much log the server keeps for this domain; null if it keeps none.</summary>
    Task<long?> RetainedBytesAsync(CancellationToken cancel);

    /// <returns>Whether there was anything to drop.</returns>
    Task<bool> DropAsync(CancellationToken cancel);
}

/// <param name="IsOvergrown">Whether it has an engine's name, and keeps more log than the server otherwise would.</param>
internal sealed record IdleLog(string Name, bool IsOvergrown);

/// <summary>What the control tables keep for a log.</summary>
internal interface ILogStateStore
{
    /// <summary>The last position that the engine confirmed. A log that has moved past it was read by somebody else.</summary>
    Task<string?> ReadAcknowledgedAsync(CancellationToken cancel);

    /// <summary>What a log has noted here, since it may write nothing on its own server.</summary>
    Task<string?> ReadNoteAsync(CancellationToken cancel);

    Task WriteNoteAsync(string? note, CancellationToken cancel);
}

/// <summary>The database's log of commits, as a source of keys.</summary>
internal interface IChangeLog
{
    /// <summary>What is amiss and does not stop it, each with its fix.</summary>
    IReadOnlyList<string> Warnings { get; }

    /// <summary>By table, why one that the engine would have followed unasked is not, with the fix.</summary>
    IReadOnlyDictionary<string, string> Obstacles { get; }

    IEnumerable<FollowedTable> FollowedTablesOf(int pipeline);

    /// <summary>Tries what a run would need to read it, keeping nothing.</summary>
    /// <returns>Why that failed, with the fix; null if it did not.</returns>
    Task<string?> TryAsync(CancellationToken cancel);

    /// <summary>A name for the unbroken stretch of log that is being kept, or null if none is. Another name means that changes were missed.</summary>
    Task<string?> IdentifyAsync(ILogStateStore logState, CancellationToken cancel);

    /// <summary>Has the server keep the log from now on, unless it already does.</summary>
    /// <returns>Its name.</returns>
    Task<string> PrepareAsync(ILogStateStore logState, CancellationToken cancel);

    Task<IChangeLogReader> OpenAsync(CancellationToken cancel);
}

/// <summary>Yields whole transactions, and only once a new snapshot can see them.</summary>
internal interface IChangeLogReader : IAsyncDisposable
{
    /// <summary>Everything committed before this call.</summary>
    /// <param name="takeEarly">Gets parts of a long backlog while the rest is still being read. They are not in the result.</param>
    Task<DomainKeySet> DrainAsync(Func<DomainKeySet, Task>? takeEarly, CancellationToken cancel);

    /// <summary>What has arrived so far, waiting a little if that is nothing.</summary>
    Task<DomainKeySet> TakeAsync(TimeSpan wait, CancellationToken cancel);

    /// <summary>Lets the server forget all that was yielded. Call it only once those keys are loaded or recorded.</summary>
    /// <param name="store">Keeps the position for the next <see cref="IChangeLog.PrepareAsync"/>, before the server is told.</param>
    Task AcknowledgeAsync(Func<string, Task> store, CancellationToken cancel);
}

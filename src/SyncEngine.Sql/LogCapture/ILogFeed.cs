using SyncEngine.Sources;

namespace SyncEngine.Sql.LogCapture;

/// <summary>Gives one domain its rows of a log. Calls must not overlap, except with <see cref="CatchUpAsync"/>.</summary>
internal interface ILogFeed : IAsyncDisposable
{
    /// <summary>About how many transactions wait in memory to be taken.</summary>
    int WaitingTransactions { get; }

    /// <inheritdoc cref="IChangeLogReader.IdleTurn"/>
    IdleTurn? IdleTurn { get; }

    /// <summary>Waits until every transaction that was committed before this call can be taken.</summary>
    Task CatchUpAsync(CancellationToken cancel);

    /// <summary>Waits until there is something to take, or until the time is over.</summary>
    Task WaitAsync(TimeSpan wait, CancellationToken cancel);

    /// <summary>Passes on the rows that have arrived, and returns once their transactions are visible.</summary>
    Task TakeAsync(LoggedRowSink sink, CancellationToken cancel);

    /// <inheritdoc cref="IChangeLogReader.AcknowledgeAsync"/>
    Task AcknowledgeAsync(Func<string, Task> store, CancellationToken cancel);
}

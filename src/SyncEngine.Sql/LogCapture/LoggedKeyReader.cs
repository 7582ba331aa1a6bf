using SyncEngine.Connections;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.Sql.LogCapture;

/// <summary>Turns the rows of a domain's feed into the keys of its entities.</summary>
/// <inheritdoc cref="LoggedChanges" path="/param[@name='parse']"/>
internal sealed class LoggedKeyReader(
    ILogFeed feed,
    IEnumerable<LogWatch> watches,
    int pipelines,
    Func<string, ColumnType, object> parse,
    DriverContext context
) : IChangeLogReader
{
    private static readonly TimeSpan DrainTick = TimeSpan.FromMilliseconds(50);

    private readonly ILookup<string, LogWatch> _watches = watches.ToLookup(watch => watch.ToWatchedTable().Layout);

    public IdleTurn? IdleTurn => feed.IdleTurn;

    public async Task<DomainKeySet> DrainAsync(Func<DomainKeySet, Task>? takeEarly, CancellationToken cancel)
    {
        using var stop = CancellationTokenSource.CreateLinkedTokenSource(cancel);
        Task caughtUp = feed.CatchUpAsync(stop.Token);
        try
        {
            while (
                takeEarly is not null
                && await Task.WhenAny(caughtUp, Task.Delay(DrainTick, context.Time, stop.Token)) != caughtUp
            )
            {
                cancel.ThrowIfCancellationRequested();
                if (feed.WaitingTransactions < context.Settings.Limits.TransactionsPerBacklogPart)
                    continue;

                using DomainKeySet early = await TakeKeysAsync(cancel);
                await takeEarly(early);
            }

            await caughtUp;
        }
        finally
        {
            await stop.CancelAsync();
            await caughtUp.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        }

        return await TakeKeysAsync(cancel);
    }

    public async Task<DomainKeySet> TakeAsync(TimeSpan wait, CancellationToken cancel)
    {
        await feed.WaitAsync(wait, cancel);
        return await TakeKeysAsync(cancel);
    }

    public Task AcknowledgeAsync(Func<string, Task> store, CancellationToken cancel) =>
        feed.AcknowledgeAsync(store, cancel);

    public ValueTask DisposeAsync() => feed.DisposeAsync();

    private async Task<DomainKeySet> TakeKeysAsync(CancellationToken cancel)
    {
        var keys = new DomainKeySet(pipelines, context.Settings.Limits.KeysInMemory);
        try
        {
            using var changes = new LoggedChanges(_watches, keys, parse);
            await feed.TakeAsync(changes.Add, cancel);
            await changes.ResolveRowsAsync(cancel);
            return keys;
        }
        catch
        {
            keys.Dispose();
            throw;
        }
    }
}

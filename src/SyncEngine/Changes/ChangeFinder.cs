using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Sources;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Changes;

/// <summary>All keys that have to be loaded since a watermark.</summary>
/// <param name="Next">The watermark to store once the keys are loaded.</param>
/// <param name="Requests">The ids of the queue items whose keys are included, to be removed once the keys are loaded.</param>
internal sealed record ChangeSet(DomainKeySet Keys, Watermark Next, IReadOnlyList<string> Requests) : IDisposable
{
    public void Dispose() => Keys.Dispose();
}

/// <summary>
/// Collects the keys of changed entities from three places: the stamp columns, the source's change log, and the queue
/// of keys that users have requested.
/// </summary>
internal sealed class ChangeFinder(
    int pipelines,
    TimeZoneInfo? zone,
    StampReader stamps,
    KeyQueue requests,
    WarningList warnings
)
{
    public bool Polls => stamps.ArePolled;

    /// <inheritdoc cref="IChangeLogReader.DrainAsync" path="/param"/>
    public async Task<ChangeSet> CollectAsync(
        Watermark since,
        TimeSpan overlap,
        IChangeLogReader? log,
        CancellationToken cancel,
        Func<DomainKeySet, Task>? takeEarly = null
    )
    {
        // The next watermark is read before the search. A transaction that commits during the search is then later than
        // that watermark, so the next run finds it even if this search does not.
        using var requestedKeys = new DomainKeySet(pipelines);
        ((SourceClock clock, Watermark next), IReadOnlyList<string> requested) = await Concurrently.AwaitAsync(
            stamps.ReadWatermarkAsync(since, cancel),
            requests.ReadAsync(requestedKeys, cancel)
        );
        DomainKeySet keys = log is null ? new(pipelines) : await log.DrainAsync(takeEarly, cancel);
        try
        {
            if (FindRewind(since, clock) is { } rewind)
            {
                warnings.Add(MessageCode.ServerReplaced, rewind);
                keys.Everything.UnionWith(Enumerable.Range(0, pipelines));
            }

            ChangeWindow window = since.Window(clock, next.WorkerTime, overlap, zone);
            await stamps.FindStampedAsync(window, keys, polledOnly: true, cancel);
            keys.Add(requestedKeys);

            return new(keys, next, requested);
        }
        catch
        {
            keys.Dispose();
            throw;
        }
    }

    private string? FindRewind(Watermark since, SourceClock clock)
    {
        if (Polls && clock.Now < since.SourceTime)
            return "The source's clock has been set back, so stamps cannot be trusted. Everything is read again.";
        return clock.Position < since.Position
            ? "The source is behind where it was at the last run, as after a restore. Everything is read again."
            : null;
    }
}

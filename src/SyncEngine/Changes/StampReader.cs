using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.Changes;

/// <summary>
/// Reads the source's clock, and finds changed entities by their stamps, which are the values of <c>changed_column</c>.
/// </summary>
internal sealed class StampReader(
    ISource source,
    IReadOnlyList<EntityPipeline> pipelines,
    FaultPolicy policy,
    TimeProvider time
)
{
    /// <summary>Whether some entry is polled, so that only its stamps reveal its changes.</summary>
    public bool ArePolled => pipelines.Any(pipeline => pipeline.Source.IsPolled);

    public async Task<(SourceClock Clock, Watermark Mark)> ReadWatermarkAsync(
        Watermark? previous,
        CancellationToken cancel
    )
    {
        SourceClock clock = await policy.RetryAsync(() => source.ReadClockAsync(cancel), cancel);
        return (clock, Watermark.At(clock, time.UtcNow(), previous));
    }

    /// <param name="polledOnly">Whether to skip the entries whose changes the change log already reports.</param>
    public async Task FindStampedAsync(
        ChangeWindow window,
        DomainKeySet into,
        bool polledOnly,
        CancellationToken cancel
    )
    {
        foreach (EntityPipeline pipeline in pipelines)
            await pipeline.FindChangesAsync(window, polledOnly, into.SinkOf(pipeline.Index), cancel);
    }
}

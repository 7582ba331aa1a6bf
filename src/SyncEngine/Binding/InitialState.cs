using SyncEngine.Control;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>The sync state and the watermark with which a run begins.</summary>
/// <param name="Warning">Set if the state of an earlier release shows that the target has been replaced since.</param>
internal sealed record InitialState(SyncState State, Watermark Watermark, CodedMessage? Warning = null)
{
    /// <summary>The state of a domain that has never run: every pipeline needs its first load.</summary>
    /// <param name="now">The watermark of this moment.</param>
    public static InitialState ForNewDomain(DomainBinding binding, Watermark now)
    {
        // Release 0.1.0 named its checkpoints by the same digests, so its stopped loads resume in the first generation.
        IEnumerable<string> targets = binding.Targets.Select(target =>
            string.Join(',', target.Stores.Select(store => store.Id).Order(StringComparer.Ordinal))
        );
        string generation = $"{Digest.Of([binding.Log])} {Digest.Of(targets)}";
        var pending = new PendingWork([.. Enumerable.Range(0, binding.Targets.Count)]);
        return new(new(binding, generation, generation, now.WorkerTime) { Pending = pending, IsNew = true }, now);
    }
}

using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Scans;

/// <summary>Stores what whole comparisons found, and follows what becomes of the differences that they left.</summary>
internal sealed class ProofStore(IReadOnlyList<EntityPipeline> pipelines, IControlStore control, WarningList warnings)
{
    /// <param name="scan">The comparison's last checkpoint.</param>
    /// <param name="left">What it left different. The error table is added.</param>
    public async Task RecordAsync(
        Checkpoint scan,
        DriftCollector left,
        CancellationToken cancel,
        bool isConclusive = true
    )
    {
        await control.ScanErrorsAsync(AddIfOurs, cancel);

        // An audit or a repair that could not see every field has to say so, as a verification does.
        List<string> blindSpots = [.. pipelines.Select(pipeline => pipeline.Target.ComparisonWarning).OfType<string>()];
        if (isConclusive)
            blindSpots.ForEach(warnings.Add);
        bool sawAll =
            isConclusive
            && blindSpots.Count == 0
            && !pipelines.Any(pipeline => pipeline.Target.IsAppendOnly)
            && await pipelines
                .ToAsyncEnumerable()
                .AllAsync(
                    async (pipeline, token) => await pipeline.DeletePolicy.CanSearchEveryStoreAsync(token),
                    cancel
                );
        ComparisonProof? last = (await StateEntries.ReadAsync(control, cancel)).Proof;
        (string dataGeneration, DateTime start) = (scan.DataGeneration ?? "", scan.Start.WorkerTime);
        DateTime? earlier = last?.DataGeneration == dataGeneration ? last.ProvedAt : null;
        DateTime? provedAt = left.Drift is null && sawAll && !(earlier > start) ? start : earlier;

        // An audit takes long, and does not clear what a comparison that began after it has found.
        foreach (string id in last?.ComparedAt > start ? last.Drift?.Ids ?? [] : [])
            left.Add(id);
        await StateEntries.SaveAsync(control, new ComparisonProof(dataGeneration, start, provedAt, left.Drift), cancel);

        void AddIfOurs(string id, long? _)
        {
            if (KeySelectors.Resolve(pipelines, id) is (EntityPipeline pipeline, Key key))
                left.Add(pipeline.IdOf(key));
        }
    }

    /// <summary>Adds as many as can be listed, so that the next run can clear those that were only on their way.</summary>
    public async Task SuspectAsync(IEnumerable<string> ids, CancellationToken cancel)
    {
        ComparisonProof last = (await StateEntries.ReadAsync(control, cancel)).Proof ?? new("", default, null, null);
        string[] listed = [.. (last.Drift?.Ids ?? []).Union(ids).Take(DriftCollector.MaxListed)];
        await StateEntries.SaveAsync(control, last with { Drift = new(listed, last.Drift?.Unlisted ?? 0) }, cancel);
    }

    /// <summary>After every entity has been written, how many were left beyond the list is no longer known to be true.</summary>
    public async Task ForgetUnlistedAsync(StateEntries entries, CancellationToken cancel)
    {
        if (entries.Proof is { Drift: { Unlisted: > 0 } drift } proof)
            await StateEntries.SaveAsync(control, proof with { Drift = drift with { Unlisted = 0 } }, cancel);
    }

    /// <summary>Compares again what was left different, since that may only have been a change on its way. Warns of the rest.</summary>
    /// <param name="hasFailed">Whether an entity is in the error table, which speaks for itself.</param>
    public async Task ReviewAsync(Func<EntityPipeline, Key, bool> hasFailed, CancellationToken cancel)
    {
        if ((await StateEntries.ReadAsync(control, cancel)).Proof is not { Drift: { } drift } proof)
            return;

        using var listed = new DomainKeySet(pipelines.Count);
        await KeySelectors.AddAsync(pipelines, drift.Ids, listed, cancel);
        var left = new DriftCollector(new([], drift.Unlisted));
        long unexplained = drift.Unlisted;
        foreach (EntityPipeline pipeline in pipelines)
        {
            await EntityComparer.RunAsync(pipeline, listed[pipeline.Index].Read(), Found, cancel);

            void Found(Difference difference, Entity? _)
            {
                left.Add(pipeline.IdOf(difference.Key));
                Interlocked.Add(ref unexplained, hasFailed(pipeline, difference.Key) ? 0 : 1);
            }
        }

        if (left.Drift?.Count != drift.Count)
            await StateEntries.SaveAsync(control, proof with { Drift = left.Drift }, cancel);
        if (unexplained > 0)
            warnings.Add(
                $"The last comparison left {unexplained:N0} entities different. `syncengine verify --repair` mends them, or says why not."
            );
    }
}

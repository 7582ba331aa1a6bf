using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Scans;

/// <summary>
/// Stores the result of each full comparison as a proof, and keeps its list of differing entities up to date.
/// </summary>
internal sealed class ProofStore(IReadOnlyList<EntityPipeline> pipelines, IControlStore control, WarningList warnings)
{
    public bool HasSaved { get; private set; }

    /// <summary>Stores the result of a comparison that has reached its end.</summary>
    /// <param name="scan">The comparison's last checkpoint.</param>
    /// <param name="left">The entities that still differ. The entities of the error table are added to them.</param>
    public async Task RecordAsync(
        Checkpoint scan,
        DriftCollector left,
        CancellationToken cancel,
        bool isConclusive = true
    )
    {
        await control.ScanErrorsAsync(AddIfOurs, cancel);

        // An audit or a repair that could not compare every field has to warn of that, as `verify` does.
        List<CodedMessage> limitations =
        [
            .. pipelines.Select(pipeline => pipeline.Target.ComparisonWarning).OfType<CodedMessage>(),
        ];
        if (isConclusive)
            limitations.ForEach(warnings.Add);
        bool comparedAll =
            isConclusive
            && limitations.Count == 0
            && !pipelines.Any(pipeline => pipeline.Target.IsAppendOnly)
            && await pipelines
                .ToAsyncEnumerable()
                .AllAsync(
                    async (pipeline, token) => await pipeline.DeletePolicy.CanSearchEveryStoreAsync(token),
                    cancel
                );
        ComparisonProof? last = (await StateEntries.ReadAsync(control, cancel)).Proof;
        (string dataGeneration, DateTime start) = (
            scan.ProofGeneration ?? scan.DataGeneration ?? "",
            scan.Start.WorkerTime
        );
        DateTime? earlier = last?.DataGeneration == dataGeneration ? last.ProvedAt : null;
        DateTime? provedAt = left.Drift is null && comparedAll && !(earlier > start) ? start : earlier;

        // An audit runs for a long time. If a `verify` that began later has found differences meanwhile, the audit's
        // older result must not erase them.
        foreach (string id in last?.ComparedAt > start ? last.Drift?.Ids ?? [] : [])
            left.Add(id);
        await SaveAsync(new ComparisonProof(dataGeneration, start, provedAt, left.Drift), cancel);

        void AddIfOurs(string id, long? _)
        {
            if (KeySelectors.Resolve(pipelines, id) is (EntityPipeline pipeline, Key key))
                left.Add(pipeline.IdOf(key));
        }
    }

    /// <summary>
    /// Stores the result of a comparison of only some pipelines. If it left no difference, the last proof stands as it is.
    /// </summary>
    public async Task RecordPartAsync(
        IReadOnlyList<EntityPipeline> compared,
        DriftCollector left,
        CancellationToken cancel
    )
    {
        bool hasErrors = false;
        await control.ScanErrorsAsync(
            (id, _) =>
                hasErrors |=
                    KeySelectors.Resolve(pipelines, id) is (EntityPipeline pipeline, _) && compared.Contains(pipeline),
            cancel
        );
        if (left.Drift is null && !hasErrors && compared.All(pipeline => pipeline.Target.ComparisonWarning is null))
            return;

        ComparisonProof last = (await StateEntries.ReadAsync(control, cancel)).Proof ?? new("", default, null, null);
        var merged = new DriftCollector(
            new(last.Drift?.Ids ?? [], (last.Drift?.Unlisted ?? 0) + (left.Drift?.Unlisted ?? 0))
        );
        foreach (string id in left.Drift?.Ids ?? [])
            merged.Add(id);
        await SaveAsync(last with { ProvedAt = null, Drift = merged.Drift }, cancel);
    }

    /// <summary>
    /// Adds entities that a stopped verification saw differ once. The next run compares them again, and removes those
    /// that were only waiting to be synced.
    /// </summary>
    public async Task AddSuspectsAsync(IEnumerable<string> ids, CancellationToken cancel)
    {
        ComparisonProof last = (await StateEntries.ReadAsync(control, cancel)).Proof ?? new("", default, null, null);
        string[] listed = [.. (last.Drift?.Ids ?? []).Union(ids).Take(DriftCollector.MaxListed)];
        await SaveAsync(last with { Drift = new(listed, last.Drift?.Unlisted ?? 0) }, cancel);
    }

    /// <summary>
    /// Resets the count of differences that did not fit in the list. Call it after every entity has been written, which
    /// makes that count obsolete.
    /// </summary>
    public async Task ForgetUnlistedAsync(StateEntries entries, CancellationToken cancel)
    {
        if (entries.Proof is { Drift: { Unlisted: > 0 } drift } proof)
            await SaveAsync(proof with { Drift = drift with { Unlisted = 0 } }, cancel);
    }

    /// <summary>
    /// Compares the listed entities again, since a later run may have synced them. Warns of those that still differ.
    /// </summary>
    /// <param name="hasFailed">
    /// Whether an entity is in the error table. Such an entity is reported there, and gets no warning here.
    /// </param>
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
            await SaveAsync(proof with { Drift = left.Drift }, cancel);
        if (unexplained > 0)
            warnings.Add(
                MessageCode.DifferencesRemain,
                $"The last comparison left {Plural.Entities(unexplained)} different. `syncengine verify --repair` repairs them, or says why it cannot."
            );
    }

    private Task SaveAsync(ComparisonProof proof, CancellationToken cancel)
    {
        HasSaved = true;
        return StateEntries.SaveAsync(control, StateEntries.ProofName, proof, cancel);
    }
}

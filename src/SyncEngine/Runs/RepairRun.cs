using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>
/// The second half of <c>verify --repair</c>: loads the entities that the verification found to differ, and compares
/// them again.
/// </summary>
internal sealed class RepairRun(
    IReadOnlyList<EntityPipeline> pipelines,
    RunLifecycle lifecycle,
    KeyLoader loader,
    BindingReconciler reconciler,
    SyncStateStore stateStore,
    RefreshRunner refresh,
    ProofStore proofs,
    WarningList warnings
)
{
    /// <returns>How many entities were written and still differ.</returns>
    public async Task<long> RunAsync(FinishedComparison compared, VerifyStep verifier, CancellationToken cancel)
    {
        using var differing = new DomainKeySet(pipelines.Count);
        foreach (EntityPipeline pipeline in pipelines)
            differing[pipeline.Index]
                .AddRange(verifier.Confirmed[pipeline.Index].Read().Concat(verifier.Unstable[pipeline.Index].Read()));

        await lifecycle.BeginAsync(cancel, differing);
        var check = new PostWriteCheck(warnings);
        await loader.LoadAsync(differing, cancel, check);
        await check.WarnAsync(cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        await proofs.RecordAsync(compared.Checkpoint, new DriftCollector(check.Drift), cancel);

        // The repair has deleted every extra, so all that is left in the target came from the source, and the engine
        // owns it from now on.
        if (compared.Checkpoint.ScanGeneration == stateStore.State.ScanGeneration)
        {
            List<string> swept = await ListSweptAsync(cancel);
            await stateStore.UpdateAsync(syncState => syncState.WithOwnedStores(swept), cancel);
        }

        if (compared.HadWatermark)
            await refresh.ClearPendingAsync(compared.Checkpoint, cancel);
        await lifecycle.CompleteAsync(cancel);
        return check.Drift?.Count ?? 0;
    }

    private async Task<List<string>> ListSweptAsync(CancellationToken cancel)
    {
        List<string> swept = [];
        foreach (EntityPipeline pipeline in pipelines)
        {
            TargetSnapshot target = await pipeline.GetLastSnapshotAsync(cancel);
            IReadOnlyList<TargetStore> stores = await pipeline.DeletePolicy.ListSearchableStoresAsync(warnings, cancel);
            swept.AddRange(stores.Select(store => DomainBinding.NameOf(target, store)));
        }

        return swept;
    }
}

using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Runs;

/// <summary>Loads the entities that a verification found to differ, and compares them again.</summary>
internal sealed class Repair(
    IReadOnlyList<EntityPipeline> pipelines,
    Preparation preparation,
    Loader loader,
    BindingReconciler reconciler,
    SyncStateStore stateStore,
    Mender mender,
    Proofs proofs,
    Warnings warnings
)
{
    /// <returns>How many were written and still differ.</returns>
    public async Task<long> RunAsync(Compared compared, Verifier verifier, CancellationToken cancel)
    {
        using var differing = new ChangedKeys(pipelines.Count);
        foreach (EntityPipeline pipeline in pipelines)
            differing[pipeline.Index]
                .AddRange(verifier.Confirmed[pipeline.Index].Read().Concat(verifier.Restless[pipeline.Index].Read()));

        await preparation.BeginAsync(cancel, differing);
        var recheck = new Recheck(warnings);
        await loader.LoadAsync(differing, cancel, recheck);
        await recheck.WarnAsync(cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        await proofs.RecordAsync(compared.Checkpoint, new DriftList(recheck.Drift), cancel);

        // With its extras gone, all that the target holds is the engine's to delete.
        if (compared.Checkpoint.ScanGeneration == stateStore.State.ScanGeneration)
        {
            List<string> swept = await ListSweptAsync(cancel);
            await stateStore.UpdateAsync(syncState => syncState.WithOwnedStores(swept), cancel);
        }

        if (compared.HadWatermark)
            await mender.VouchAsync(compared.Checkpoint, cancel);
        await preparation.CompleteAsync(cancel);
        return recheck.Drift?.Count ?? 0;
    }

    private async Task<List<string>> ListSweptAsync(CancellationToken cancel)
    {
        List<string> swept = [];
        foreach (EntityPipeline pipeline in pipelines)
        {
            TargetSnapshot target = await pipeline.GetLastSnapshotAsync(cancel);
            IReadOnlyList<TargetStore> stores = await Extras.ListJudgeableAsync(pipeline, warnings, cancel);
            swept.AddRange(stores.Select(store => DomainBinding.NameOf(target, store)));
        }

        return swept;
    }
}

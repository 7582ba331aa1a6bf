using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Scans;

namespace SyncEngine.Runs;

/// <summary>
/// Loads only certain keys: those of <c>run --keys</c>, of the request queue, or of <c>errors retry</c>. It does not
/// move the watermark.
/// </summary>
internal sealed class SelectedKeysRun(
    IReadOnlyList<EntityPipeline> pipelines,
    RunLifecycle lifecycle,
    KeyLoader loader,
    BindingReconciler reconciler,
    ErrorTable errors,
    KeyQueue requests,
    ProofStore proofs
)
{
    public Task LoadSelectedAsync(IReadOnlyList<string> selectors, CancellationToken cancel) =>
        LoadAndReviewAsync(keys => KeySelectors.AddAsync(pipelines, selectors, keys, cancel), cancel);

    public async Task LoadRequestedAsync(CancellationToken cancel)
    {
        IReadOnlyList<string> items = [];
        await LoadAsync(async keys => items = await requests.ReadAsync(keys, cancel), cancel);
        await requests.RemoveAsync(items, cancel);
    }

    /// <param name="selectors">The entities to retry; null for the whole error table.</param>
    public Task RetryErrorsAsync(IReadOnlyList<string>? selectors, CancellationToken cancel) =>
        LoadAndReviewAsync(keys => errors.AddPendingAsync(keys, cancel, selectors), cancel);

    /// <summary>The keys may be the ones that the last comparison left different, so that list is checked again.</summary>
    private async Task LoadAndReviewAsync(Func<DomainKeySet, Task> addKeys, CancellationToken cancel)
    {
        await LoadAsync(addKeys, cancel);
        await proofs.ReviewAsync(errors.HasFailed, cancel);
    }

    private async Task LoadAsync(Func<DomainKeySet, Task> addKeys, CancellationToken cancel)
    {
        await lifecycle.BeginAsync(cancel);
        using var keys = new DomainKeySet(pipelines.Count);
        await addKeys(keys);
        await loader.LoadAsync(keys, cancel);
        await reconciler.EnsureBindingUnchangedAsync(cancel);
        await lifecycle.CompleteAsync(cancel);
    }
}

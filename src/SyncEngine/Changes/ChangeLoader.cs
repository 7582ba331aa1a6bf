using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Loading;

namespace SyncEngine.Changes;

/// <summary>Loads keys that something has marked, in a turn of their own.</summary>
internal sealed class ChangeLoader(
    KeyLoader loader,
    InferredKeyFilter inferredKeys,
    LookupCache lookups,
    ScanChangeLock scanLock,
    SyncStateStore stateStore
)
{
    public const string NamesNoKey = "the source has changed in a way that names no key";

    public async Task LoadAsync(DomainKeySet keys, CancellationToken cancel)
    {
        await inferredKeys.AddSafeKeysAsync(keys, stateStore.State, cancel);
        if (keys.Count == 0 && keys.Everything.Count == 0)
            return;

        await scanLock.LoadChangesAsync(LoadInTurnAsync, cancel);

        async Task LoadInTurnAsync()
        {
            // The refresh is stored as due before the change that calls for it is confirmed.
            if (keys.Everything.Count > 0)
                await stateStore.UpdateAsync(syncState => syncState.WithRefreshDue(NamesNoKey), cancel);

            // A change may refer to a lookup's row that is as new as itself.
            lookups.Invalidate();
            await loader.LoadAsync(keys, cancel);
        }
    }

    /// <inheritdoc cref="KeyLoader.LoadIndependentAsync"/>
    public async Task LoadIndependentAsync(DomainKeySet keys, DomainKeySet left, CancellationToken cancel)
    {
        await inferredKeys.AddSafeKeysAsync(keys, stateStore.State, cancel);
        left.Everything.UnionWith(keys.Everything);
        await scanLock.LoadChangesAsync(
            () =>
            {
                lookups.Invalidate();
                return loader.LoadIndependentAsync(keys, left, cancel);
            },
            cancel
        );
    }
}

using SyncEngine.Binding;
using SyncEngine.Keys;
using SyncEngine.Loading;

namespace SyncEngine.Changes;

/// <summary>Loads keys that something has marked, in a turn of their own.</summary>
internal sealed class ChangeLoader(
    Loader loader,
    Hints hints,
    LookupCache lookups,
    Turns turns,
    SyncStateStore stateStore
)
{
    public const string NamesNoKey = "the source has changed in a way that names no key";

    public async Task LoadAsync(ChangedKeys keys, CancellationToken cancel)
    {
        await hints.SiftAsync(keys, stateStore.State, cancel);
        if (keys.Count == 0 && keys.Everything.Count == 0)
            return;

        await turns.ForChangesAsync(LoadInTurnAsync, cancel);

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

    /// <inheritdoc cref="Loader.LoadSimpleAsync"/>
    public async Task LoadSimpleAsync(ChangedKeys keys, ChangedKeys left, CancellationToken cancel)
    {
        await hints.SiftAsync(keys, stateStore.State, cancel);
        left.Everything.UnionWith(keys.Everything);
        await turns.ForChangesAsync(
            () =>
            {
                lookups.Invalidate();
                return loader.LoadSimpleAsync(keys, left, cancel);
            },
            cancel
        );
    }
}

using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Keys;

namespace SyncEngine.Loading;

/// <summary>
/// A named queue of keys in the control tables, such as the keys that users have requested. It survives a crash.
/// </summary>
internal sealed class KeyQueue(string name, IReadOnlyList<EntityPipeline> pipelines, IControlStore control)
{
    private const int PageSize = 100;

    /// <returns>The id of the new item.</returns>
    public async Task<string> AddAsync(EntityPipeline pipeline, IEnumerable<Key> keys, CancellationToken cancel)
    {
        var item = new QueueItem(QueueItem.NewId(), [.. keys.Select(pipeline.IdOf)]);
        await control.EnqueueAsync(name, item, cancel);
        return item.Id;
    }

    /// <summary>Adds all queued keys to a set, and leaves them in the queue.</summary>
    /// <returns>
    /// The ids of the items that were read. Pass them to <see cref="RemoveAsync"/> once their keys are loaded.
    /// </returns>
    public async Task<IReadOnlyList<string>> ReadAsync(DomainKeySet into, CancellationToken cancel)
    {
        List<string> items = [];
        IReadOnlyList<QueueItem> page;
        do
        {
            page = await control.PeekAsync(name, PageSize, items.Count, cancel);
            await KeySelectors.AddAsync(pipelines, page.SelectMany(item => item.Selectors), into, cancel);
            items.AddRange(page.Select(item => item.Id));
        } while (page.Count == PageSize);
        return items;
    }

    public Task RemoveAsync(IReadOnlyList<string> items, CancellationToken cancel) =>
        control.DequeueAsync(name, items, cancel);

    public Task ClearAsync(CancellationToken cancel) => control.DequeueAsync(name, null, cancel);
}

using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Indexes.Writing;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Finds the stored documents in which a batch would empty a top-level child, such as the lines of an order. It also
/// counts the documents that have such a child.
/// </summary>
internal sealed class EmptiedChildFinder(IndexContext context, string name, IndexReader reader, ICopyFinder copies)
{
    private const int IdsPerQuery = 10_000;

    public async Task<IReadOnlyList<EmptiedPart>> FindEmptiedAsync(EntityBatch batch, CancellationToken cancel)
    {
        ILookup<DocumentLayout, Key> empty = EmptyChildren(batch);
        if (empty.Count == 0)
            return [];

        HashSet<EmptiedPart> emptied = [];
        List<EmptiedPart> readable = [];
        SourceFilter kept = context.SourceFilterOf(name);
        foreach (IGrouping<DocumentLayout, Key> keys in empty)
        {
            string field = keys.Key.Part.Field;
            if (kept.KeepsAll || keys.Key.AllFields().Any(column => kept.Keeps(column.Path)))
                readable.AddRange(keys.Select(key => new EmptiedPart(key, field)));
            else
                await SearchAsync(field, keys, emptied, cancel);
        }

        await ReadAsync(readable, emptied, cancel);
        return [.. emptied];
    }

    public async Task<long> CountHavingAsync(string field, CancellationToken cancel) =>
        await HavingAsync(field, cancel) is { } having ? await reader.CountAsync(having, cancel) : 0;

    private static bool HasRows(JsonElement source, string field)
    {
        if (source.ValueKind != JsonValueKind.Object || !source.TryGetProperty(field, out JsonElement child))
            return false;
        return child.ValueKind == JsonValueKind.Array
            ? child.GetArrayLength() > 0
            : child.ValueKind != JsonValueKind.Null;
    }

    private ILookup<DocumentLayout, Key> EmptyChildren(EntityBatch batch)
    {
        using var unused = new PooledBuffer(256);
        using var writer = new DocumentWriter(context.Layout!, FieldConverters.None, unused, context.MaxDocumentBytes);
        return batch
            .Entities.Where(item => item.Entity is not null && BulkRequest.IsValidId(item.Key))
            .SelectMany(item => writer.EmptyChildren(item.Entity!), (item, child) => (item.Key, Child: child))
            .ToLookup(empty => empty.Child, empty => empty.Key);
    }

    private Task ReadAsync(List<EmptiedPart> candidates, HashSet<EmptiedPart> emptied, CancellationToken cancel)
    {
        ILookup<Key, EmptiedPart> byKey = candidates.ToLookup(candidate => candidate.Key);
        var fetch = FetchOptions.Only(candidates.Select(candidate => candidate.Part).Distinct());
        return copies.VisitAsync([.. byKey.Select(group => new DocumentAddress(group.Key))], fetch, Visit, cancel);

        void Visit(StoredDocument stored) =>
            emptied.UnionWith(byKey[stored.Key].Where(candidate => HasRows(stored.Source, candidate.Part)));
    }

    /// <summary>
    /// Finds emptied children by searching. This is needed for a child that is indexed but not kept in <c>_source</c>.
    /// </summary>
    private async Task SearchAsync(
        string field,
        IEnumerable<Key> keys,
        HashSet<EmptiedPart> emptied,
        CancellationToken cancel
    )
    {
        if (await HavingAsync(field, cancel) is not { } having)
            return;

        await reader.RefreshAsync(cancel);
        foreach (Key[] chunk in keys.Chunk(IdsPerQuery))
        {
            JsonArray both = [IndexReader.IdsQuery(chunk), having.DeepClone()];
            var query = new JsonObject { ["bool"] = new JsonObject { ["filter"] = both } };
            await foreach (IReadOnlyList<Key> page in reader.ScrollAsync(query, cancel))
                emptied.UnionWith(page.Select(key => new EmptiedPart(key, field)));
        }
    }

    /// <summary>
    /// Builds a query for the documents that have the child. Returns null if the child is not in the mapping.
    /// </summary>
    private async Task<JsonObject?> HavingAsync(string field, CancellationToken cancel)
    {
        IndexState? state = await context.Admin.DescribeAsync(name, cancel);
        if (IndexField.Read(state?.Mappings ?? []).FirstOrDefault(mapped => mapped.Path == field) is not { } child)
            return null;

        // The rows of a nested field are indexed as separate documents, which a plain "exists" query does not see.
        if ((child.Type == "nested" ? field : child.NestedUnder) is not { } path)
            return Exists(field);

        JsonObject row = path == field ? new() { ["match_all"] = new JsonObject() } : Exists(field);
        return new()
        {
            ["nested"] = new JsonObject { ["path"] = path, ["query"] = row },
        };

        static JsonObject Exists(string field) => new() { ["exists"] = new JsonObject { ["field"] = field } };
    }
}

using SyncEngine.Domains;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>Says which columns a domain's transforms may add.</summary>
/// <param name="pipeline">Null if the pipeline's key has an error.</param>
internal sealed class AddedColumnSampler(TransformSet transforms, SourcePipeline? pipeline, CancellationToken cancel)
{
    private const int SampleSize = 200;

    private List<Entity>? _sample;

    /// <summary>A name that the code spells may be added to any row. One that it computes shows only by running it.</summary>
    public async Task<bool> MayAddAsync(SourceTable table, string column)
    {
        if (transforms.IsBroken || transforms.Mentions(column))
            return true;
        if (transforms.IsEmpty)
            return false;

        _sample ??= await SampleAsync();
        List<Row> rows = [.. _sample.SelectMany(entity => entity.RowsAt(table.Ordinal) ?? [])];
        return rows.Count == 0 || rows.Exists(row => row.Contains(column));
    }

    /// <summary>The columns that the transforms add to a table in the first entities.</summary>
    public async Task<List<AddedColumn>> ListAsync(SourceTable table) =>
        transforms.IsEmpty || transforms.IsBroken
            ? []
            : AddedColumn.FindIn(_sample ??= await SampleAsync(), table, _ => true);

    private async Task<List<Entity>> SampleAsync()
    {
        if (pipeline is not { Entities: var source, Reader: { } reader })
            return [];

        IReadOnlyList<Key> keys = await source.ListKeysAsync(KeyRange.All, null, SampleSize, cancel);
        List<EntityBatch> batches = await reader.ReadAsync(keys, _ => true, cancel).ToListAsync(cancel);
        return [.. batches.SelectMany(batch => batch.Entities).Select(item => item.Entity).OfType<Entity>()];
    }
}

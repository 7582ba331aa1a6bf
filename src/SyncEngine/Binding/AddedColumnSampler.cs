using SyncEngine.Domains;
using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>
/// Finds out which columns a domain's transforms may add to the source's rows. It reads the transforms' code, and runs
/// them on a sample of entities.
/// </summary>
/// <param name="pipeline">Null if the pipeline's key has an error.</param>
internal sealed class AddedColumnSampler(TransformSet transforms, SourcePipeline? pipeline, CancellationToken cancel)
{
    private const int SampleSize = 200;

    private List<Entity>? _sample;

    /// <summary>
    /// A column whose name appears in a transform's code may be added to any row. A name that the code computes can be
    /// found only by running the transforms on the sample.
    /// </summary>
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

    /// <summary>The columns that the transforms add to a table's rows in the sample.</summary>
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

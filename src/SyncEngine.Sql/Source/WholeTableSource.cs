using SyncEngine.Keys;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;

namespace SyncEngine.Sql.Source;

/// <inheritdoc/>
internal sealed class WholeTableSource(
    SqlDatabase database,
    SqlCatalogMonitor monitor,
    SourceTable table,
    EntryQuery query
) : IWholeTableSource
{
    private const int MaxRowsPerPage = 5000;

    public KeySchema Key => IWholeTableSource.Schema;

    public IReadOnlyList<SourceTable> Tables { get; } = [table];

    public bool IsPolled => false;

    public bool UsesLog => false;

    public IEnumerable<FollowedTable> FollowedTables => [];

    public IReadOnlyList<IRowKeyResolver> KeyResolvers => [];

    public async Task ReadPagesAsync(Func<List<Row>, Task> take, CancellationToken cancel)
    {
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        await session.BeginAsync(snapshot: true, cancel);
        await session.ReadPagesAsync(
            query.All(),
            [.. table.Columns.Select(column => column.Type)],
            (MaxRowsPerPage, database.Context.Settings.Limits.BytesPerRead),
            page => take(page.ConvertAll(RowOf)),
            cancel
        );
        await monitor.ProveAsync(session, [], cancel);
    }

    public Task<EntitySnapshot?> ReadAsync(IReadOnlyList<Key> keys, long maxBytes, CancellationToken cancel) =>
        Task.FromResult<EntitySnapshot?>(
            new(
                0,
                [.. keys.Select(key => (key, key == IWholeTableSource.Only ? new List<Row>?[1] : null))],
                table.Ordinal
            )
        );

    public Task<IReadOnlyList<Key>> FindAbsentAsync(IReadOnlyList<Key> keys, CancellationToken cancel) =>
        Task.FromResult<IReadOnlyList<Key>>([.. keys.Where(key => key != IWholeTableSource.Only)]);

    public bool CanFindOwners(SourceTable entry, IReadOnlyList<string> columns) => false;

    public Task<IReadOnlyList<Key?>> FindOwnersAsync(RowSet rows, CancellationToken cancel) =>
        Task.FromResult<IReadOnlyList<Key?>>(new Key?[rows.Rows.Count]);

    public Task<IReadOnlyList<Key>> ListKeysAsync(KeyRange range, Key? after, int limit, CancellationToken cancel) =>
        Task.FromResult<IReadOnlyList<Key>>(after is null && range == KeyRange.All ? [IWholeTableSource.Only] : []);

    public Task<long> EstimateAsync(KeyRange range, CancellationToken cancel) => Task.FromResult(1L);

    public Task<bool> HasKeylessRowsAsync(bool ifCheap, CancellationToken cancel) => Task.FromResult(false);

    public Task FindChangesAsync(ChangeWindow window, bool polledOnly, ChangedKeySink into, CancellationToken cancel) =>
        Task.CompletedTask;

    private Row RowOf(object?[] values)
    {
        var row = new Row(table.Shape, values);
        table.Masker?.Apply(row);
        return row;
    }
}

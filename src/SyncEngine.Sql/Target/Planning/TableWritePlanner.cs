using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Planning;

/// <summary>
/// Builds the <see cref="TableWritePlan"/> of one table. It reads the stored rows of the entities, to find the stale
/// rows and the rows that are already up to date.
/// </summary>
internal sealed class TableWritePlanner(
    SqlSession session,
    SqlTargetContext context,
    int index,
    List<MappedEntity> entities,
    CancellationToken cancel
)
{
    private readonly TableMapping _table = context.Mapper.Tables[index];
    private readonly StoredRowReader _stored = new(session, context.Mapper, cancel);
    private readonly HashSet<Key> _held = [];

    /// <summary>The stored rows that may be stale.</summary>
    private readonly List<StaleRow> _maybeStale = [];

    private bool _holdsAny;
    private bool _hasOtherSpellings;

    public async Task<TableWritePlan> PlanAsync()
    {
        List<TargetRow> rows = ListRows();
        bool canBulkInsert =
            context.Writer.InsertsFaster
            && _table is { UpdatesFirst: false, Table.TakesBulkInserts: true, MayBeShared: false }
            && rows.Count > 0;
        List<TargetRow>? differing =
            canBulkInsert && _table.FindsByEntity && context.UsesFastPaths ? await FindDifferingAsync(rows) : null;
        if (differing is null && (_table.Deletes || canBulkInsert))
            await _stored.ReadAsync(_table, entities, _table.IdentifyingColumns, Take, () => _hasOtherSpellings = true);

        // A row is not new if it is stored under another entity, or if it is marked as deleted.
        bool areNew = canBulkInsert && !_holdsAny;
        if (areNew && ((_table.FindsByEntity && !_table.KeyNamesEntity) || _table.DeletedColumn is not null))
            areNew = await _table.ReadByKeyAsync(session, rows, _table.Key, (_, _) => false, cancel);

        HashSet<object?[]> wanted = new(_maybeStale is [] ? [] : rows.Select(row => row.Values), _table.KeyComparer);
        return new(_table, rows, _maybeStale.FindAll(row => !wanted.Contains(row.Values)), areNew, _held)
        {
            Transfers = ListTransfers(),
            HasOtherSpellings = _hasOtherSpellings,
            Differing = differing ?? rows,
        };
    }

    private List<EntityPrerequisite> ListTransfers()
    {
        // Entities that share rows do not move rows between each other.
        if (_maybeStale is [] || !_table.RowsCanMove || _table.ParentLink is { FollowsParent: false })
            return [];

        Dictionary<object?[], Key> owners = new(_table.KeyComparer);
        foreach (MappedEntity entity in entities)
        {
            foreach (TargetRow row in entity.Rows?[index] ?? [])
                owners[row.Values] = entity.Key;
        }

        return
        [
            .. _maybeStale
                .Select(row => new EntityPrerequisite(row.Entity, owners.GetValueOrDefault(row.Values, row.Entity)))
                .Where(wait => wait.Entity != wait.Requires)
                .Distinct(),
        ];
    }

    private bool Take(int entity, object?[] identifying)
    {
        _holdsAny = true;
        if (!_table.Deletes)
            return false;

        _held.Add(entities[entity].Key);
        for (int i = 0; i < identifying.Length; i++)
            identifying[i] = _table.Canonical(identifying[i], _table.IdentifyingColumns[i].Type);
        _maybeStale.Add(new(entities[entity].Key, identifying));
        return true;
    }

    /// <summary>
    /// Reads the stored rows whole and compares their bytes, which costs far less than writing them again.
    /// </summary>
    /// <returns>
    /// The rows that differ or are missing. Null, with nothing read, if the driver cannot compare bytes.
    /// </returns>
    private async Task<List<TargetRow>?> FindDifferingAsync(List<TargetRow> rows)
    {
        RowLayout layout = rows[0].Layout;
        int[] identifying = Array.ConvertAll(_table.IdentifyingColumns, column =>
            Array.IndexOf(layout.Columns, column)
        );
        if (identifying.Contains(-1) || !rows.TrueForAll(row => ReferenceEquals(row.Layout, layout)))
            return null;

        bool[] isHeld = new bool[rows.Count];
        IRowMatcher? matcher = null;
        try
        {
            var query = new KeyedQuery(context.Dialect, _table.LiveRows, _table.Leading!, layout.Columns);
            var shape = new NameList(layout.Columns.Select(column => column.Name));
            List<object?[]?> keys = entities.ConvertAll(entity => entity.KeyValues);
            if (query.ReadPackedAsync(session, keys, shape, TakeWhole, cancel) is not { } reading)
                return null;

            await reading;
            return _holdsAny ? [.. rows.Where((_, i) => !isHeld[i])] : rows;
        }
        finally
        {
            matcher?.Dispose();
        }

        bool TakeWhole(int entity, Row stored, long _)
        {
            _holdsAny = true;
            if ((matcher ??= context.Writer.Match(layout, rows))?.IndexOf(stored) is >= 0 and int same)
                isHeld[same] = true;
            else
                Take(entity, Array.ConvertAll(identifying, stored.Peek));
            return true;
        }
    }

    private List<TargetRow> ListRows()
    {
        List<TargetRow> rows = new(entities.Sum(entity => entity.Rows?[index].Length ?? 0));
        foreach (MappedEntity entity in entities)
            rows.AddRange(entity.Rows?[index] ?? []);

        // Sort shared rows by key. Concurrent batches then lock them in the same order, and cannot deadlock.
        if (_table.MayBeShared)
            rows =
            [
                .. rows.OrderBy(row => row.Values[.._table.Key.Count], Comparer<object?[]>.Create(ValueOrder.Compare)),
            ];
        return _table.KeyNamesEntity ? rows : [.. rows.DistinctBy(row => row.Values, _table.KeyComparer)];
    }
}

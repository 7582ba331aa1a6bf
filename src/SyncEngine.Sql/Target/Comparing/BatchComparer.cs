using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Comparing;

/// <summary>
/// Compares a batch of entities with the rows in the target. Source values are first converted as a write would convert
/// them.
/// </summary>
internal sealed class BatchComparer(
    SqlSession session,
    SqlTargetContext context,
    IReadOnlyList<MappedEntity> entities,
    CancellationToken cancel
)
{
    private readonly bool[] _held = new bool[entities.Count];
    private readonly List<FieldDifference>?[] _fields = new List<FieldDifference>?[entities.Count];
    private readonly List<Mismatch> _mismatches = [];

    public async Task<IReadOnlyList<Difference>> CompareAsync()
    {
        await session.BeginAsync(snapshot: true, cancel);
        for (int table = 0; table < context.Mapper.Tables.Count; table++)
            await CompareTableAsync(table);
        await session.EndAsync();

        foreach (IGrouping<Column, Mismatch> column in _mismatches.GroupBy(mismatch => mismatch.Column))
        {
            ColumnType type = column.Key.Type;
            List<object> values = [.. column.Select(mismatch => mismatch.Wanted ?? mismatch.Stored!)];
            IReadOnlyList<object?>? normalized = await context.Writer.RespellAsync(session, type, values, cancel);
            foreach ((int i, (TableMapping table, int entity, string row, _, var wanted, var stored)) in column.Index())
            {
                if (wanted is null || normalized is null || !table.AreSame(normalized[i], stored, type))
                    Add(entity, $"{row}.{column.Key.Name}", Show(stored), Show(wanted));
            }
        }

        List<Difference> differences = [];
        foreach ((int i, MappedEntity entity) in entities.Index())
        {
            DifferenceKind kind =
                !_held[i] ? DifferenceKind.Missing
                : entity is { Rows: null, Error: null } ? DifferenceKind.Extra
                : DifferenceKind.Different;
            if (_fields[i] is not null || entity.Error is not null)
                differences.Add(
                    new(entity.Key, kind, kind == DifferenceKind.Different && entity.Error is null ? _fields[i]! : [])
                    {
                        Error = entity.Error,
                    }
                );
        }

        return differences;
    }

    private static string? Show(object? value) => value is null ? null : ValueText.Format(value);

    private static string Name(TableMapping table, object?[] row) =>
        $"{table.Table.Name}[{string.Join('|', row.Take(table.Key.Count).Select(Show))}]";

    private void Add(int entity, string field, string? stored, string? wanted) =>
        (_fields[entity] ??= []).Add(new(field, stored, wanted));

    private async Task CompareTableAsync(int index)
    {
        TableMapping table = context.Mapper.Tables[index];
        var wanted = new ExpectedRows(table, [.. entities.SelectMany(entity => entity.Rows?[index] ?? [])]);
        Dictionary<object?[], StoredRow> stored = new(table.KeyComparer);
        Dictionary<object?[], int>? readBy = table.MayRepeatKeys ? new(table.KeyComparer) : null;
        await new StoredRowReader(session, context.Mapper, cancel).ReadAsync(table, entities, wanted.Columns, Take);

        foreach (TargetRow row in wanted.Unmatched)
        {
            if (stored.TryGetValue(row.Values, out StoredRow? found))
            {
                found.IsWanted |= found.Entity == row.Entity;
                CompareRow(table, wanted, row, found.Values);
            }
            else
            {
                Add(row.Entity, Name(table, row.Values), null, "(row)");
            }
        }

        List<StoredRow> unwanted = [.. stored.Values.Where(row => table.Deletes && !row.IsWanted)];

        // A key that the source lacks may be another spelling of a live entity's key. It then finds that entity's rows,
        // which are not extra.
        var policy = new RowDeletePolicy(session, context, cancel);
        if (table.IgnoresKeyCase && unwanted.FindAll(row => entities[row.Entity].Rows is null) is [_, ..] ofAbsent)
            unwanted =
            [
                .. unwanted.Except(ofAbsent),
                .. await policy.ExceptLiveAsync(table, ofAbsent, row => row.Values),
            ];

        foreach (StoredRow row in await policy.ExceptCoWrittenAsync(table, unwanted, row => row.Values))
            Add(row.Entity, Name(table, row.Values), "(row)", null);

        bool Take(int entity, object?[] row)
        {
            _held[entity] |= !table.MayBeShared || entities[entity] is { Rows: null, Error: null };
            for (int i = 0; i < table.Key.Count; i++)
                row[i] = table.Canonical(row[i], wanted.Columns[i].Type);
            if (readBy?.TryAdd(row, entity) == false && !(table.MayBeShared && readBy[row] != entity))
                Add(entity, Name(table, row), "(several rows)", "(row)");
            if (!wanted.TryMatch(entity, row))
                stored[row] = new(entity, row);
            return true;
        }
    }

    private void CompareRow(TableMapping table, ExpectedRows wanted, TargetRow row, object?[] stored)
    {
        foreach ((int from, int to) in wanted.PairsOf(row))
        {
            Column column = wanted.Columns[to];
            object? value =
                row.Values[from] is PackedCell ? table.Canonical(row.ValueAt(from), column.Type) : row.Values[from];
            bool isAlike = table.IsStoredAlike(value, stored[to]);
            if (isAlike && table.AreSame(value, stored[to], column.Type))
                continue;

            object? held = isAlike ? table.Canonical(stored[to], column.Type) : stored[to];
            if (!isAlike || !table.AreSame(value, held, column.Type))
                _mismatches.Add(new(table, row.Entity, Name(table, row.Values), column, value, held));
        }
    }

    private sealed record StoredRow(int Entity, object?[] Values)
    {
        public bool IsWanted { get; set; }
    }

    private sealed record Mismatch(
        TableMapping Table,
        int Entity,
        string Row,
        Column Column,
        object? Wanted,
        object? Stored
    );
}

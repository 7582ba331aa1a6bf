using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Untangling;

/// <summary>Sets the rows that one table holds of some entities beside those that it is to hold.</summary>
internal sealed class RowReader(SqlSession session, PipelineChanges pipeline, int index, CancellationToken cancel)
{
    private readonly TableChanges _changes = pipeline.Tables[index];

    private TableMapping Table => _changes.Mapping;

    private SqlDialect Dialect => pipeline.Writing.Dialect;

    /// <param name="used">The columns that constraints use.</param>
    public async Task<List<RowChange>> ReadAsync(IEnumerable<Column> used)
    {
        Column[] columns = [.. Table.Identifying.Union(used)];
        Dictionary<object?[], object?[]> held = new(Table.KeyComparer);
        await new StoredRowReader(session, pipeline.Writing.Set, cancel).ReadAsync(
            Table,
            pipeline.Entities,
            columns,
            Take
        );

        // A row that moves in is held under an entity that may not be part of this write.
        if (Table.RowsCanMove && Table.Deletes)
            await Table.ReadByKeyAsync(
                session,
                _changes.Rows.FindAll(row => !held.ContainsKey(row.Values)),
                columns,
                Take,
                cancel
            );

        Dictionary<Key, int> positions = pipeline.Members.ToDictionary(
            member => member.Entity.Key,
            member => member.Position
        );
        Dictionary<int, Key> keys = positions.ToDictionary(pair => pair.Value, pair => pair.Key);
        return
        [
            .. _changes
                .Stale.Where(row => held.ContainsKey(row.Values))
                .Select(row => ChangeOf(row.Values, row.Entity, null)),
            .. _changes.Rows.Select(row => ChangeOf(row.Values, keys[row.Entity], row)),
        ];

        bool Take(int entity, object?[] row)
        {
            object?[] values = Table.Canonical(row, columns);
            held[values] = values;
            return true;
        }

        RowChange ChangeOf(object?[] key, Key entity, TargetRow? wanted)
        {
            object?[]? stored = held.GetValueOrDefault(key);
            Cells? original = stored is null
                ? null
                : new(columns.Zip(stored, (column, value) => KeyValuePair.Create(column.Name, value)));
            return new(pipeline, Table, positions[entity], entity)
            {
                Held = stored,
                Original = original,
                Wanted = wanted,
                Before = original is null ? null : new(original),
                After = wanted is { } row ? Outcome(row, original, columns) : null,
            };
        }
    }

    /// <summary>Has the server say which rows a partial index takes.</summary>
    public async Task<IEnumerable<Cells>> MeetingAsync(string condition, List<Cells> rows)
    {
        Column[] columns = [.. Table.Table.Columns.Where(column => SqlText.Mentions(condition, column.Name))];
        string named = string.Join(", ", columns.Select((column, i) => $"k{i} as {Dialect.Quote(column.Name)}"));
        List<Cells> met = [];
        foreach (Cells[] some in columns.Length == 0 ? [] : rows.Chunk(Dialect.Capabilities.MaxKeys))
        {
            var binds = new Binds(Dialect);
            object?[][] values =
            [
                .. some.Select(row => Array.ConvertAll(columns, column => row.GetValueOrDefault(column.Name))),
            ];
            string given = Dialect.Keys(binds, [.. columns.Select(column => column.Type)], values).Sql;
            string query =
                $"select sync_row from (select n as sync_row, {named} from {given} k) {Dialect.Quote(Table.Table.Name)} where {condition}";
            met.AddRange((await session.QueryAsync<long>(binds.For(query), cancel)).Select(number => some[number - 1]));
        }

        return met;
    }

    private Cells Outcome(TargetRow row, Cells? original, Column[] columns)
    {
        var after = new Cells(original ?? new([]));
        foreach (Column column in columns.Intersect(original is null ? row.Layout.Columns : row.Layout.Updated))
            after[column.Name] = Table.Canonical(row.ValueOf(column), column.Type);
        return after;
    }
}

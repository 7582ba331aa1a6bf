using SyncEngine.Catalog;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Untangling;

/// <summary>Sets the rows that one table holds of some entities beside those that it is to hold.</summary>
internal sealed class RowReader(
    SqlSession session,
    PipelineChanges pipeline,
    TableChanges changes,
    CancellationToken cancel
)
{
    private TableMapping Table => changes.Mapping;

    private SqlDialect Dialect => pipeline.Writing.Dialect;

    public static async Task<Tangle> ReadAsync(
        SqlSession session,
        List<PipelineChanges> pipelines,
        CancellationToken cancel
    )
    {
        TableRules rules = pipelines[0].Writing.Rules;
        var tangle = new Tangle(await rules.ListForeignKeysAsync(session, cancel));
        foreach (PipelineChanges pipeline in pipelines)
        {
            foreach (TableChanges changes in pipeline.Tables)
            {
                var uniques = await rules.ListUniquesAsync(session, changes.Mapping.Table, cancel);
                await new RowReader(session, pipeline, changes, cancel).AddToAsync(tangle, uniques);
            }
        }

        return tangle;
    }

    private async Task AddToAsync(Tangle tangle, IReadOnlyList<UniqueRule> uniques)
    {
        TableInfo table = Table.Table;
        TableName name = table.QualifiedName;
        HashSet<string> used =
        [
            .. tangle.ForeignKeys.Where(key => key.Child == name).SelectMany(key => key.ChildColumns),
            .. tangle.ForeignKeys.Where(key => key.Parent == name).SelectMany(key => key.ParentColumns),
            .. uniques.SelectMany(rule => ColumnsOf(rule).Concat(NamedIn(rule.Condition ?? ""))),
        ];
        List<RowChange> rows = await ReadRowsAsync(table.Columns.Where(column => used.Contains(column.Name)));
        tangle.Add(name, rows);

        // What the target fills by itself is not known of a new row, so it is left out of the match.
        HashSet<string> written =
        [
            .. Table
                .Filled.Keys.Concat(changes.Rows.FirstOrDefault().Layout?.Columns ?? [])
                .Select(column => column.Name),
        ];
        foreach (UniqueRule rule in uniques)
        {
            List<string> columns = [.. ColumnsOf(rule).Where(written.Contains)];
            if (columns.Count == 0 || Table.Key.All(column => columns.Contains(column.Name)))
                continue;

            Unique? unique = tangle.Uniques.Find(known => known.Table == name && known.Rule.Name == rule.Name);
            if (unique is null)
                tangle.Uniques.Add(unique = new(name, rule, columns));
            if (rule.Condition is { } condition)
            {
                List<Cells> states = [.. rows.SelectMany(row => new[] { row.Before, row.After }).OfType<Cells>()];
                unique.Excluded.UnionWith(states.Except(await MeetingAsync(condition, states)));
            }
        }

        IEnumerable<string> ColumnsOf(UniqueRule rule) => rule.Columns.Union(NamedIn(rule.Expressions));

        IEnumerable<string> NamedIn(string sql) =>
            table.Columns.Select(column => column.Name).Where(column => SqlText.Mentions(sql, column));
    }

    /// <param name="used">The columns that constraints use.</param>
    private async Task<List<RowChange>> ReadRowsAsync(IEnumerable<Column> used)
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
        {
            List<TargetRow> unseen = changes.Rows.FindAll(row => !held.ContainsKey(row.Values));
            await Table.ReadByKeyAsync(session, unseen, columns, Take, cancel);
        }

        var positions = pipeline.Members.ToDictionary(member => member.Entity.Key, member => member.Position);
        Dictionary<int, Key> keys = positions.ToDictionary(pair => pair.Value, pair => pair.Key);
        return
        [
            .. changes
                .Stale.Where(row => held.ContainsKey(row.Values))
                .Select(row => ChangeOf(row.Values, row.Entity, null)),
            .. changes.Rows.Select(row => ChangeOf(row.Values, keys[row.Entity], row)),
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
    private async Task<IEnumerable<Cells>> MeetingAsync(string condition, List<Cells> rows)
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

using SyncEngine.Catalog;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Ordering;

/// <summary>
/// Builds the <see cref="RowChangeGraph"/> of a write, by reading the stored rows of its entities and pairing them with
/// the rows to be written.
/// </summary>
internal sealed class RowChangeReader(
    SqlSession session,
    PipelineWritePlan plan,
    TableWritePlan changes,
    CancellationToken cancel
)
{
    private TableMapping Table => changes.Mapping;

    private SqlDialect Dialect => plan.Context.Dialect;

    public static async Task<RowChangeGraph> ReadAsync(
        SqlSession session,
        List<PipelineWritePlan> plans,
        CancellationToken cancel
    )
    {
        ConstraintCache constraints = plans[0].Context.Constraints;
        var graph = new RowChangeGraph(await constraints.ListForeignKeysAsync(session, cancel));
        foreach (PipelineWritePlan plan in plans)
        {
            foreach (TableWritePlan changes in plan.Tables)
            {
                var uniques = await constraints.ListUniquesAsync(session, changes.Mapping.Table, cancel);
                await new RowChangeReader(session, plan, changes, cancel).AddToAsync(graph, uniques);
            }
        }

        return graph;
    }

    private async Task AddToAsync(RowChangeGraph graph, IReadOnlyList<UniqueRule> uniques)
    {
        TableInfo table = Table.Table;
        TableName name = table.QualifiedName;
        HashSet<string> used =
        [
            .. graph.ForeignKeys.Where(key => key.Child == name).SelectMany(key => key.ChildColumns),
            .. graph.ForeignKeys.Where(key => key.Parent == name).SelectMany(key => key.ParentColumns),
            .. uniques.SelectMany(rule => ColumnsOf(rule).Concat(NamedIn(rule.Condition ?? ""))),
        ];
        List<RowChange> rows = await ReadRowsAsync(table.Columns.Where(column => used.Contains(column.Name)));
        graph.Add(name, rows);

        // The values that the target fills in by itself are unknown for a new row, so only written columns are matched.
        HashSet<string> written =
        [
            .. Table
                .SourceNames.Keys.Concat(changes.Rows.FirstOrDefault().Layout?.Columns ?? [])
                .Select(column => column.Name),
        ];
        foreach (UniqueRule rule in uniques)
        {
            List<string> columns = [.. ColumnsOf(rule).Where(written.Contains)];
            if (columns.Count == 0 || Table.Key.All(column => columns.Contains(column.Name)))
                continue;

            UniqueConstraint? unique = graph.Uniques.Find(known => known.Table == name && known.Rule.Name == rule.Name);
            if (unique is null)
                graph.Uniques.Add(unique = new(name, rule, columns));
            if (rule.Condition is { } condition)
            {
                List<ConstraintValues> states =
                [
                    .. rows.SelectMany(row => new[] { row.Before, row.After }).OfType<ConstraintValues>(),
                ];
                unique.Excluded.UnionWith(states.Except(await FilterByConditionAsync(condition, states)));
            }
        }

        IEnumerable<string> ColumnsOf(UniqueRule rule) => rule.Columns.Union(NamedIn(rule.Expressions));

        IEnumerable<string> NamedIn(string sql) =>
            table.Columns.Select(column => column.Name).Where(column => SqlText.Mentions(sql, column));
    }

    /// <param name="used">The columns that constraints use.</param>
    private async Task<List<RowChange>> ReadRowsAsync(IEnumerable<Column> used)
    {
        Column[] columns = [.. Table.IdentifyingColumns.Union(used)];
        Dictionary<object?[], object?[]> held = new(Table.KeyComparer);
        await new StoredRowReader(session, plan.Context.Mapper, cancel).ReadAsync(Table, plan.Entities, columns, Take);

        // A row that moves into this write is stored under its old entity, which may not be part of the write. Read
        // such rows by primary key.
        if (Table.RowsCanMove && Table.Deletes)
        {
            List<TargetRow> unseen = changes.Rows.FindAll(row => !held.ContainsKey(row.Values));
            await Table.ReadByKeyAsync(session, unseen, columns, Take, cancel);
        }

        var positions = plan.Writes.ToDictionary(write => write.Entity.Key, write => write.Position);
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
            ConstraintValues? original = stored is null
                ? null
                : new(columns.Zip(stored, (column, value) => KeyValuePair.Create(column.Name, value)));
            return new(plan, Table, positions[entity], entity)
            {
                Stored = stored,
                Original = original,
                Wanted = wanted,
                Before = original is null ? null : new(original),
                After = wanted is { } row ? ValuesAfter(row, original, columns) : null,
            };
        }
    }

    /// <summary>Asks the server which of the rows meet the condition of a partial index.</summary>
    private async Task<IEnumerable<ConstraintValues>> FilterByConditionAsync(
        string condition,
        List<ConstraintValues> rows
    )
    {
        Column[] columns = [.. Table.Table.Columns.Where(column => SqlText.Mentions(condition, column.Name))];
        string named = string.Join(", ", columns.Select((column, i) => $"k{i} as {Dialect.Quote(column.Name)}"));
        List<ConstraintValues> met = [];
        foreach (ConstraintValues[] some in columns.Length == 0 ? [] : rows.Chunk(Dialect.Capabilities.MaxKeys))
        {
            var binds = new BindList(Dialect);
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

    private ConstraintValues ValuesAfter(TargetRow row, ConstraintValues? original, Column[] columns)
    {
        var after = new ConstraintValues(original ?? new([]));
        foreach (Column column in columns.Intersect(original is null ? row.Layout.Columns : row.Layout.Updated))
            after[column.Name] = Table.Canonical(row.ValueOf(column), column.Type);
        return after;
    }
}

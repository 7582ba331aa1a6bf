using System.Runtime.CompilerServices;
using SyncEngine.Sql.Connections;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// Lists the distinct keys of one or more tables in order, a page at a time. The database does all comparing of keys,
/// so paging works under any collation.
/// </summary>
/// <param name="tables">The relation and key columns of each table. The first table determines the key's types.</param>
internal sealed class KeyListing(
    SqlDialect dialect,
    IReadOnlyList<(Func<BindList, string> Relation, IReadOnlyList<Column> Key)> tables
)
{
    private readonly string[] _parts = [.. tables[0].Key.Select((_, i) => $"k{i}")];

    public IReadOnlyList<ColumnType> Types { get; } = [.. tables[0].Key.Select(column => column.Type.AsKey())];

    private string Parts => string.Join(", ", _parts);

    public Statement Page(object?[]? from, object?[]? after, object?[]? to, int limit)
    {
        var binds = new BindList(dialect);
        string where = Where(binds, from, after, to);

        // Sorting before DISTINCT makes the planner use the index. Otherwise, if the table has no statistics yet, it
        // hashes every row for each page.
        string PageOf(string rows) =>
            dialect.Page(
                $"select distinct {Parts} from (select {Parts} from ({rows}) u where {where} order by {Parts}) o order by {Parts}",
                limit
            );

        // Each table can be limited to one page before the union only if all tables sort their keys the same way. Text
        // columns with different collations may not.
        bool sortAlike =
            tables.Count > 1
            && Types.All(type =>
                type.Kind is not (ValueKind.Text or ValueKind.Other or ValueKind.Array or ValueKind.Any)
            );
        string union = string.Join(
            " union all ",
            tables.Select(table =>
                sortAlike ? $"select {Parts} from ({PageOf(KeysOf(table, binds))}) p" : KeysOf(table, binds)
            )
        );
        return binds.For(
            $"select {string.Join(", ", _parts.Select((part, i) => dialect.Select(part, Types[i])))} from ({PageOf(union)}) s order by {Parts}"
        );
    }

    /// <summary>Reads all keys. Each page uses a new session, so that no transaction stays open.</summary>
    public async IAsyncEnumerable<List<object?[]>> ReadPagesAsync(
        SqlDatabase database,
        int pageSize,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        List<object?[]> page = [];
        do
        {
            Statement next = Page(null, page.LastOrDefault(), null, pageSize);
            page = await database.WithSessionAsync(session => session.ReadAllAsync(next, Types, cancel), cancel);
            if (page.Count > 0)
                yield return page;
        } while (page.Count == pageSize);
    }

    /// <summary>Counts the first table's keys.</summary>
    public Statement Count(object?[]? from, object?[]? to)
    {
        var binds = new BindList(dialect);
        return binds.For(
            $"select count(*) from (select distinct {Parts} from ({KeysOf(tables[0], binds)}) u where {Where(binds, from, null, to)}) c"
        );
    }

    /// <summary>A query that returns a row if the first table has a row with NULL in its key.</summary>
    public Statement Keyless()
    {
        var binds = new BindList(dialect);
        return binds.For(
            dialect.Page(
                $"select 1 from ({KeysOf(tables[0], binds)}) u where {string.Join(" or ", _parts.Select(part => $"{part} is null"))}",
                1
            )
        );
    }

    private string KeysOf((Func<BindList, string> Relation, IReadOnlyList<Column> Key) table, BindList binds)
    {
        IEnumerable<string> parts = table.Key.Select(
            (column, i) =>
                (
                    column.Type.Kind == Types[i].Kind && column.Type.Storage == Types[i].Storage
                        ? $"q.{dialect.Quote(column.Name)}"
                        : dialect.Cast($"q.{dialect.Quote(column.Name)}", column.Type, Types[i])
                ) + $" as k{i}"
        );
        return $"select {string.Join(", ", parts)} from {table.Relation(binds)} q";
    }

    private string Where(BindList binds, object?[]? from, object?[]? after, object?[]? to)
    {
        // For a composite value with one NULL field, both IS NULL and IS NOT NULL are false. It is still a valid key.
        List<string> conditions =
        [
            .. _parts.Select(
                (part, i) => Types[i].Kind == ValueKind.Other ? $"not ({part} is null)" : $"{part} is not null"
            ),
        ];
        foreach (
            (object?[]? bound, string comparison) in new[] { (after ?? from, after is null ? ">=" : ">"), (to, "<=") }
        )
        {
            if (bound is not null)
                conditions.Add(
                    dialect.CompareRows(
                        _parts,
                        comparison,
                        [
                            .. bound.Select(
                                (part, i) => binds.Add(dialect.Values.ToStoredForm(part!, Types[i]), Types[i])
                            ),
                        ]
                    )
                );
        }

        return string.Join(" and ", conditions);
    }
}

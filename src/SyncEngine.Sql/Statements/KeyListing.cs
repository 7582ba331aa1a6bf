using System.Runtime.CompilerServices;
using SyncEngine.Sql.Connections;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>Lists the distinct keys of some tables a page at a time. Only the database compares keys, so its collation does not matter.</summary>
/// <param name="tables">Each gives its relation and its key columns. The first decides the key's types.</param>
internal sealed class KeyListing(
    SqlDialect dialect,
    IReadOnlyList<(Func<Binds, string> Relation, IReadOnlyList<Column> Key)> tables
)
{
    private readonly string[] _parts = [.. tables[0].Key.Select((_, i) => $"k{i}")];

    public IReadOnlyList<ColumnType> Types { get; } = [.. tables[0].Key.Select(column => column.Type.AsKey())];

    private string Parts => string.Join(", ", _parts);

    public Statement Page(object?[]? from, object?[]? after, object?[]? to, int limit)
    {
        var binds = new Binds(dialect);
        string where = Where(binds, from, after, to);

        // Sorting first makes the planner walk the index. Otherwise, on a table with no statistics yet, it hashes every row for each page.
        string PageOf(string rows) =>
            dialect.Page(
                $"select distinct {Parts} from (select {Parts} from ({rows}) u where {where} order by {Parts}) o order by {Parts}",
                limit
            );

        // Each table can be cut to a page of its own only if all sort alike, which text under two collations need not.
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

    /// <summary>All the keys. Each page is read by a session of its own, so that no transaction stays open.</summary>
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
        var binds = new Binds(dialect);
        return binds.For(
            $"select count(*) from (select distinct {Parts} from ({KeysOf(tables[0], binds)}) u where {Where(binds, from, null, to)}) c"
        );
    }

    /// <summary>Returns a row if the first table has one with NULL in its key.</summary>
    public Statement Keyless()
    {
        var binds = new Binds(dialect);
        return binds.For(
            dialect.Page(
                $"select 1 from ({KeysOf(tables[0], binds)}) u where {string.Join(" or ", _parts.Select(part => $"{part} is null"))}",
                1
            )
        );
    }

    private string KeysOf((Func<Binds, string> Relation, IReadOnlyList<Column> Key) table, Binds binds)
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

    private string Where(Binds binds, object?[]? from, object?[]? after, object?[]? to)
    {
        // A value of a composite type with one NULL field is neither NULL nor NOT NULL, and is a key all the same.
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

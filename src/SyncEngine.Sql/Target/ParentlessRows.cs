using System.Runtime.CompilerServices;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Source;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>
/// The rows of a linked table whose link leads to no parent in the target. No entity's key finds them, so each gets a
/// made-up entity key, such as <c>scans[17]</c>. The source lacks that key, so <c>verify</c> reports the row and a repair deletes it.
/// </summary>
internal static class ParentlessRows
{
    /// <summary>
    /// They are a store apart from their table, and are swept only once that store has been seen empty. A table that the
    /// engine owns may still have another writer's rows which link to nothing.
    /// </summary>
    public static TargetStore StoreOf(TableMapping table) => new($"{table.Table.Id} parentless", table.Table.Name, "");

    /// <summary>Lists those that the source has under no entity. Loading its entity gives any other row its parent.</summary>
    public static async IAsyncEnumerable<IReadOnlyList<Key>> ListAsync(
        SqlDatabase database,
        TableWriting writing,
        TableMapping table,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        var shape = new KeySchema(table.Key);
        var listing = new KeyListing(database.Dialect, [(_ => Candidates(database.Dialect, table), table.Key)]);
        await foreach (
            List<object?[]> page in listing.ReadPagesAsync(database, writing.Limits.TargetKeysPerPage, cancel)
        )
        {
            // Another domain's rows may link to a parent in another table.
            List<(int Index, object?[] Row)> rows = await database.WithSessionAsync(
                async session =>
                    await writing.Others.ExceptTheirsAsync(
                        session,
                        table,
                        await FindAsync(session, writing.Set, table, [.. page], table.Identifying, cancel),
                        item => item.Row,
                        cancel
                    ),
                cancel
            );
            HashSet<object?[]> live = await writing.Source.FindLiveAsync(
                table,
                rows.ConvertAll(item => item.Row),
                cancel
            );
            yield return
            [
                .. from item in rows
                where !live.Contains(item.Row)
                select new Key($"{table.Table.Name}[{shape.Of(item.Row.AsSpan(0, table.Key.Count))}]"),
            ];
        }
    }

    /// <summary>Reads the rows that some of the entities stand for, if they still have no parent.</summary>
    /// <param name="take">Gets the position of the entity, and the row. Returning false ends the reading.</param>
    public static async Task<bool> ReadAsync(
        SqlSession session,
        TableSet set,
        TableMapping table,
        IReadOnlyList<MappedEntity> entities,
        IReadOnlyList<Column> columns,
        Func<int, object?[], bool> take,
        CancellationToken cancel
    )
    {
        object?[]?[] keys = [.. entities.Select(entity => entity.Rows is null ? RowKeyOf(table, entity.Key) : null)];
        return Array.TrueForAll(keys, key => key is null)
            || (await FindAsync(session, set, table, keys, columns, cancel)).TrueForAll(item =>
                take(item.Index, item.Row)
            );
    }

    /// <returns>Null if the key does not stand for a row of this table.</returns>
    private static object?[]? RowKeyOf(TableMapping table, Key key) =>
        key.Text.EndsWith(']') && key.Text.StartsWith($"{table.Table.Name}[", StringComparison.Ordinal)
            ? new KeySchema(table.Key).Values(new(key.Text[(table.Table.Name.Length + 1)..^1]))
            : null;

    /// <summary>Reads rows by their keys, and returns those that have no parent, each with the position of its key.</summary>
    /// <param name="columns">They begin with <see cref="TableMapping.Identifying"/>.</param>
    private static async Task<List<(int Index, object?[] Row)>> FindAsync(
        SqlSession session,
        TableSet set,
        TableMapping table,
        object?[]?[] keys,
        IReadOnlyList<Column> columns,
        CancellationToken cancel
    )
    {
        List<(int Index, object?[] Row)> rows = [];
        await new KeyedQuery(set.Dialect, table.Table.Sql, table.Key, columns).ReadAsync(session, keys, Take, cancel);
        List<object?[]>[] parents = await set.ReadParentsAsync(
            session,
            table,
            rows.ConvertAll(item => item.Row),
            cancel
        );
        return [.. rows.Where((_, i) => parents[i] is [])];

        bool Take(int index, object?[] row)
        {
            rows.Add((index, table.Canonical(row, columns)));
            return true;
        }
    }

    /// <summary>The server leaves out the rows that have a parent, if it can compare the two sides of the link.</summary>
    private static string Candidates(SqlDialect dialect, TableMapping table)
    {
        Holding link = table.HeldUnder!;
        return link.Own.Zip(link.Theirs).All(pair => AreComparable(pair.First, pair.Second))
            ? $"(select * from {table.Table.Sql} c where not exists (select 1 from {link.Parent.Table.Sql} p where {link.Condition(dialect)}))"
            : table.Table.Sql;

        static bool AreComparable(Column own, Column theirs) =>
            LinkBinder.AreAlike(own.Type, theirs.Type) && own.Collation == theirs.Collation;
    }
}

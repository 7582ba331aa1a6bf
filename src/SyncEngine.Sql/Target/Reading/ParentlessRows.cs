using System.Runtime.CompilerServices;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Source;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Reading;

/// <summary>
/// The rows of a linked table whose link leads to no parent in the target. No entity's key finds them, so each gets a
/// made-up entity key, such as <c>scans[17]</c>. The source lacks that key, so <c>verify</c> reports the row and a repair deletes it.
/// </summary>
internal static class ParentlessRows
{
    /// <summary>
    /// The parentless rows count as a store of their own, which the engine owns only once it has seen that there are
    /// none. A table that the engine owns may still hold another writer's rows that link to nothing.
    /// </summary>
    public static TargetStore StoreOf(TableMapping table) => new($"{table.Table.Id} parentless", table.Table.Name, "");

    /// <summary>
    /// Lists the made-up keys of the parentless rows that may be deleted. A row that the source still has is left out,
    /// because loading its entity gives it a parent. So is another domain's row, whose parent may be in another table.
    /// </summary>
    public static async IAsyncEnumerable<IReadOnlyList<Key>> ListAsync(
        SqlTargetContext context,
        TableMapping table,
        [EnumeratorCancellation] CancellationToken cancel
    )
    {
        var schema = new KeySchema(table.Key);
        var listing = new KeyListing(context.Dialect, [(_ => Candidates(context.Dialect, table), table.Key)]);
        await foreach (var page in listing.ReadPagesAsync(context.Database, context.Limits.TargetKeysPerPage, cancel))
            yield return await context.Database.WithSessionAsync(session => FindAsync(session, [.. page]), cancel);

        async Task<List<Key>> FindAsync(SqlSession session, object?[]?[] keys)
        {
            var policy = new RowDeletePolicy(session, context, cancel);
            var rows = await new StoredRowReader(session, context.Mapper, cancel).ReadParentlessAsync(
                table,
                keys,
                table.IdentifyingColumns
            );
            rows = await policy.ExceptCoWrittenAsync(table, rows, item => item.Row);
            rows = await policy.ExceptLiveAsync(table, rows, item => item.Row);
            return rows.ConvertAll(item => new Key(
                $"{table.Table.Name}[{schema.Of(item.Row.AsSpan(0, table.Key.Count))}]"
            ));
        }
    }

    /// <summary>The primary key of the row that an absent entity's made-up key stands for.</summary>
    /// <returns>Null if the entity does not stand for a row of this table.</returns>
    public static object?[]? RowKeyOf(TableMapping table, MappedEntity entity) =>
        entity is { Rows: null, Key.Text: [.., ']'] text }
        && text.StartsWith($"{table.Table.Name}[", StringComparison.Ordinal)
            ? new KeySchema(table.Key).Values(new(text[(table.Table.Name.Length + 1)..^1]))
            : null;

    /// <summary>
    /// The rows to examine. The server leaves out those that have a parent, if it can compare the two sides of the
    /// link.
    /// </summary>
    private static string Candidates(SqlDialect dialect, TableMapping table)
    {
        ParentLink link = table.ParentLink!;
        return link.ChildColumns.Zip(link.ParentColumns).All(pair => AreComparable(pair.First, pair.Second))
            ? $"(select * from {table.LiveRows} c where not exists (select 1 from {link.Parent.LiveRows} p where {link.Condition(dialect)}))"
            : table.LiveRows;

        static bool AreComparable(Column own, Column theirs) =>
            LinkBinder.AreAlike(own.Type, theirs.Type) && own.Collation == theirs.Collation;
    }
}

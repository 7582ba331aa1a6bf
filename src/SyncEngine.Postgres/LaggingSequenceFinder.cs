using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Postgres;

/// <summary>
/// Finds the sequences of a target table that are behind its keys. Inserting an explicit key does not advance a
/// sequence, so the application's next insert would get a duplicate key.
/// </summary>
internal static class LaggingSequenceFinder
{
    /// <summary>The ascending sequences that the role may read, behind identity columns and column defaults.</summary>
    private const string Sequences = """
        select attname::text, seqrelid::regclass::text, quote_literal(seqrelid::regclass::text) from pg_sequence join (
            select objid, refobjsubid from pg_depend
            where classid = 'pg_class'::regclass and refclassid = 'pg_class'::regclass and refobjid = $1::oid and deptype = 'i'
            union
            select refobjid, adnum from pg_attrdef d join pg_depend on classid = 'pg_attrdef'::regclass and objid = d.oid
            where adrelid = $1::oid and refclassid = 'pg_class'::regclass) used(oid, attnum) on used.oid = seqrelid
            join pg_attribute a on attrelid = $1::oid and a.attnum = used.attnum
        where seqincrement > 0 and has_sequence_privilege(seqrelid, 'select')
        """;

    public static async Task<IReadOnlyList<LaggingSequence>> FindLaggingAsync(
        SqlSession session,
        TableInfo table,
        IReadOnlyList<Column> columns,
        CancellationToken cancel
    )
    {
        List<LaggingSequence> lagging = [];
        var sequences = await session.QueryAsync<(string Column, string Name, string Literal)>(
            Statement.Of(Sequences, table.Id),
            cancel
        );
        foreach (
            (string column, string name, string literal) in sequences.Where(sequence =>
                columns.Any(column => column.Name == sequence.Column)
            )
        )
        {
            string behind =
                $"from {name} s, (select max({session.Database.Quote(column)}) as most from {table.Sql}) t where most >= s.last_value::numeric + s.is_called::int";
            if (await session.ExistsAsync(Statement.Of($"select 1 {behind}"), cancel))
                lagging.Add(new(name, column, $"select setval({literal}, most::bigint) {behind}"));
        }

        return lagging;
    }
}

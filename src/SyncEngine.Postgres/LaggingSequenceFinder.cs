using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Postgres;

/// <summary>
/// Finds the sequences of target tables that are behind their keys. Inserting an explicit key does not advance a
/// sequence, so the application's next insert would get a duplicate key.
/// </summary>
internal static class LaggingSequenceFinder
{
    /// <summary>The ascending sequences that the role may read, behind identity columns and column defaults.</summary>
    private const string Sequences = """
        select attrelid::text, attname::text, seqrelid::regclass::text, quote_literal(seqrelid::regclass::text) from pg_sequence join (
            select objid, refobjid, refobjsubid from pg_depend
            where classid = 'pg_class'::regclass and refclassid = 'pg_class'::regclass and refobjid = any($1::oid[]) and deptype = 'i'
            union
            select refobjid, adrelid, adnum from pg_attrdef d join pg_depend on classid = 'pg_attrdef'::regclass and objid = d.oid
            where adrelid = any($1::oid[]) and refclassid = 'pg_class'::regclass) used(oid, relid, attnum) on used.oid = seqrelid
            join pg_attribute a on attrelid = used.relid and a.attnum = used.attnum
        where seqincrement > 0 and has_sequence_privilege(seqrelid, 'select')
        """;

    /// <summary>Each check locks a table, its indexes and a sequence until its batch ends, and the server's lock table is small.</summary>
    private const int ChecksPerBatch = 100;

    public static async Task<IReadOnlyList<LaggingSequence>> FindLaggingAsync(
        SqlSession session,
        IReadOnlyList<(TableInfo Table, Column Column)> columns,
        CancellationToken cancel
    )
    {
        string[] tables = [.. columns.Select(column => column.Table.Id).Distinct()];
        var sequences = await session.QueryAsync<(string Table, string Column, string Name, string Literal)>(
            Statement.Of(Sequences, [tables]),
            cancel
        );
        List<LaggingSequence> lagging = [];
        IEnumerable<BatchedQuery> checks =
            from sequence in sequences
            join column in columns on (sequence.Table, sequence.Column) equals (column.Table.Id, column.Column.Name)
            let most = $"select max({session.Database.Quote(sequence.Column)}) as most from {column.Table.Sql}"
            let behind = $"from {sequence.Name} s, ({most}) t where most >= s.last_value::numeric + s.is_called::int"
            let found = new LaggingSequence(
                sequence.Name,
                sequence.Column,
                $"select setval({sequence.Literal}, most::bigint) {behind}"
            )
            select new BatchedQuery(Statement.Of($"select 1 {behind}"), _ => lagging.Add(found));
        foreach (BatchedQuery[] batch in checks.Chunk(ChecksPerBatch))
            await session.SendAsync(batch, cancel);
        return lagging;
    }
}

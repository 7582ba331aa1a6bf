using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres;

/// <inheritdoc/>
internal sealed class PostgresSequenceStore(SqlDatabase database) : ISequenceStore
{
    private const string Sequences = """
        select nspname::text, relname::text, seqincrement,
            exists (select from pg_depend where (classid, objid) = ('pg_class'::regclass, c.oid) and refobjsubid > 0 and deptype in ('a', 'i')),
            has_schema_privilege(n.oid, 'usage') and has_table_privilege(c.oid, 'select'), seqcycle
        from pg_sequence join pg_class c on c.oid = seqrelid join pg_namespace n on n.oid = relnamespace where relpersistence <> 't'
        """;

    private const int ReadsPerBatch = 500;

    public async Task<IReadOnlyList<Sequence>> ListAsync(CancellationToken cancel) =>
        [
            .. from row in await database.QueryAsync<(
                string Schema,
                string Name,
                long Increment,
                bool IsOwned,
                bool IsReadable,
                bool Cycles
            )>(Statement.Of(Sequences), cancel)
            select new Sequence(
                new(row.Schema, row.Name),
                $"{database.Quote(row.Schema)}.{database.Quote(row.Name)}",
                row.Increment,
                row.IsOwned,
                row.IsReadable,
                row.Cycles
            ),
        ];

    /// <summary>It reads each sequence itself, because <c>pg_sequences</c> shows no value after a RESTART.</summary>
    public async Task<IReadOnlyList<SequenceValue>> ReadAsync(
        IReadOnlyList<Sequence> sequences,
        CancellationToken cancel
    )
    {
        List<SequenceValue> values = [];
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        IEnumerable<BatchedQuery> reads = sequences.Select(sequence => new BatchedQuery(
            Statement.Of($"select last_value, is_called from {sequence.Sql}"),
            row => values.Add(new(row.GetInt64(0), row.GetBoolean(1)))
        ));
        foreach (BatchedQuery[] batch in reads.Chunk(ReadsPerBatch))
            await session.SendAsync(batch, cancel);
        return values;
    }

    public Task SetAsync(Sequence sequence, SequenceValue value, CancellationToken cancel) =>
        database.QueryAsync<long>(
            Statement.Of($"select setval($1::regclass, $2, {value.IsCalled})", sequence.Sql, value.Last),
            cancel
        );
}

using SyncEngine.Catalog;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Source;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Comparing;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>
/// The copy of a table that has no key; see <see cref="IWholeTableSource"/>. No row can be found again, so the two tables are
/// compared by their digests, and the copy is replaced in one transaction if they differ.
/// </summary>
internal sealed class WholeTableTarget(
    SqlTargetContext context,
    ICatalogMonitor server,
    TargetSnapshot snapshot,
    TableTargetDefinition definition,
    IWholeTableSource source
) : SqlTarget(context, server, snapshot, definition)
{
    private TableMapping Table => Context.Mapper.Tables[0];

    /// <summary>The columns that are written, in the order of a mapped row's values.</summary>
    private Column[] Columns => field ??= [.. Table.Table.Columns.Where(Table.SourceNames.ContainsKey)];

    /// <summary>The entity exists even if the table has no rows.</summary>
    public override bool HasContent(Entity entity) => true;

    /// <inheritdoc cref="HasContent"/>
    public override Task<bool> IsEmptyAsync(CancellationToken cancel) => Task.FromResult(false);

    public override async Task<IReadOnlyList<Difference>> CompareAsync(EntityBatch batch, CancellationToken cancel)
    {
        if (!HasTable(batch))
            return [];

        try
        {
            (RowSetDigest wanted, RowSetDigest stored) = await ReadDigestsAsync(cancel);
            var rows = new FieldDifference(
                Table.Table.Name,
                Plural.Of(stored.Count, "row"),
                Plural.Of(wanted.Count, wanted.Count == stored.Count ? "other row" : "row")
            );
            return wanted == stored ? [] : [new(IWholeTableSource.Only, DifferenceKind.Different, [rows])];
        }
        catch (SyncException error) when (FaultPolicy.FailsEntity(error))
        {
            return [new(IWholeTableSource.Only, DifferenceKind.Different, []) { Error = error }];
        }
    }

    /// <summary>A failure is never reported as a conflict, so this target's batch is never written together with another's.</summary>
    public override async Task<IReadOnlyList<WriteResult>> WriteTogetherAsync(
        IReadOnlyList<(ITarget Target, EntityBatch Batch)> batches,
        Func<IReadOnlyList<AffectedRow>, Task> beforeCommit,
        CancellationToken cancel
    )
    {
        EntityBatch batch = batches.Single().Batch;
        if (!HasTable(batch))
            return [new()];

        try
        {
            (RowSetDigest wanted, RowSetDigest stored) = await ReadDigestsAsync(cancel);
            if (wanted != stored)
                await ReplaceAsync(batch, () => beforeCommit([]), cancel);
            return [new() { Written = 1, Unchanged = wanted == stored ? 1 : 0 }];
        }
        catch (SyncException error) when (FaultPolicy.FailsEntity(error))
        {
            SyncException failure =
                error.Fault == Fault.Conflict ? new(Fault.Data, error.Message, error) { Detail = error.Detail } : error;
            return [new() { Failures = { new(IWholeTableSource.Only, failure) } }];
        }
    }

    private static bool HasTable(EntityBatch batch) => batch.Entities.Any(item => item.Entity is not null);

    private async Task<(RowSetDigest Wanted, RowSetDigest Stored)> ReadDigestsAsync(CancellationToken cancel)
    {
        (RowSetDigest wanted, RowSetDigest stored) = (default, default);
        await using SqlSession session = await Context.Database.OpenAsync(SessionPurpose.Data, cancel);
        await source.ReadPagesAsync(AddWantedAsync, cancel);
        await session.ForEachAsync(
            Statement.Of($"select {EntryQuery.SelectList(Context.Dialect, Columns)} from {Table.Table.Sql} q"),
            Array.ConvertAll(Columns, column => column.Type),
            row => stored = stored.With(Table.Canonical(row, Columns)),
            cancel
        );
        return (wanted, stored);

        async Task AddWantedAsync(List<Row> page)
        {
            List<object?[]> rows = page.ConvertAll(row => Map(row).Values);
            await RespellAsync(session, rows, cancel);
            rows.ForEach(row => wanted = wanted.With(Table.Canonical(row, Columns)));
        }
    }

    /// <summary>Gives each value that comes from another type the spelling in which the target would return it.</summary>
    private async Task RespellAsync(SqlSession session, List<object?[]> rows, CancellationToken cancel)
    {
        foreach ((int i, Column column) in Columns.Index())
        {
            if (column.Type == Table.Source.TypeOf(Table.SourceNames[column]))
                continue;

            List<object?[]> filled = rows.FindAll(row => row[i] is not null);
            IReadOnlyList<object?>? respelled = await Context.Writer.RespellAsync(
                session,
                column.Type,
                filled.ConvertAll(row => row[i]!),
                cancel
            );
            foreach ((object?[] row, object? value) in filled.Zip(respelled ?? []))
                row[i] = value;
        }
    }

    private async Task ReplaceAsync(EntityBatch batch, Func<Task> beforeCommit, CancellationToken cancel)
    {
        await using SqlSession session = await Context.Database.OpenAsync(SessionPurpose.Data, cancel);
        await EnsureOnlyOursAsync(session, cancel);
        await session.BeginAsync(snapshot: false, cancel);
        await Context.Writer.EnterAsync(session, Context.LockName, cancel);
        if (Context.UseZone is { } useZone)
            await session.ExecuteAsync(useZone, cancel);

        long deleted = await session.ExecuteAsync($"delete from {Table.Table.Sql}", cancel);
        long inserted = 0;
        await source.ReadPagesAsync(InsertAsync, cancel);
        batch.RefuseMassDelete?.Invoke(deleted - inserted, deleted);

        // A trigger or a row policy may skip rows without an error.
        if (
            await session.QueryOneAsync<long>(Statement.Of($"select count(*) from {Table.Table.Sql}"), cancel)
            != inserted
        )
            throw new SyncException(
                Fault.Data,
                $"{Table.Table.Name} does not hold the rows that were written to it. Look for a trigger, a rule or a row policy."
            );
        await beforeCommit();
        await session.CommitAsync(cancel);

        Task InsertAsync(List<Row> page)
        {
            inserted += page.Count;
            List<TargetRow> rows = page.ConvertAll(Map);
            RowLayout layout = rows[0].Layout;
            return Context.Writer.InsertsFaster && Table.Table.TakesBulkInserts && layout.OnInsert.Count == 0
                ? Context.Writer.UpsertAsync(session, layout, rows, WriteHint.AllNew, cancel)
                : session.ExecuteManyAsync(
                    Context.Dialect.Insert(layout),
                    Array.ConvertAll(layout.Columns, column => column.Type),
                    rows.ConvertAll(row => row.Values),
                    cancel
                );
        }
    }

    /// <summary>Deleting every row would also delete another domain's rows, or change the rows that refer to these.</summary>
    private async Task EnsureOnlyOursAsync(SqlSession session, CancellationToken cancel)
    {
        TableInfo table = Table.Table;
        string? obstacle =
            (await Context.Constraints.ListForeignKeysAsync(session, cancel)).FirstOrDefault(key =>
                table.Is(key.Parent) && key.ActsOnDelete
            )
                is { } referring
                ? $"a foreign key of {referring.Child} would change that table too"
            : (await Context.FindCoWritersAsync([table.Name], cancel)).Exists(other =>
                other.Mapping.Table.Id == table.Id
            )
                ? "another domain writes it too"
            : null;
        if (obstacle is not null)
            throw new SyncException(
                Fault.Data,
                MessageCode.KeylessTable,
                $"{table.Name} has no key, so all its rows have to be replaced, but {obstacle}. Give it a \"primary_key\" in target.json, or add it to \"except\"."
            );
    }

    private TargetRow Map(Row row) => Table.Map(row, 0, null, keepPacked: false);
}

using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Ordering;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Writing;

/// <summary>
/// Writes some entities in one transaction. An entity whose deletes would remove rows that have to stay is failed
/// beforehand and left out.
/// </summary>
internal sealed class WriteTransaction(
    SqlSession session,
    Func<IReadOnlyList<AffectedRow>, Task> beforeCommit,
    CancellationToken cancel
)
{
    /// <summary>The plan of the present attempt, if it writes only the rows that differ from the stored ones.</summary>
    private PipelineWritePlan? _differencesOnly;

    private bool _isPlanned;

    /// <summary>The position of the entity whose row the server named in its last error. It is only a hint.</summary>
    public int? SuspectPosition { get; private set; }

    /// <summary>Another order that may succeed where the last attempt failed.</summary>
    public WriteOrder? OtherOrder { get; private set; }

    /// <summary>The entities for which the last attempt found nothing to write.</summary>
    public List<EntityWrite> Unchanged => _differencesOnly?.ListUnchanged() ?? [];

    /// <summary>Writes the pending entities and commits.</summary>
    /// <returns>The error if the target rejected the data; otherwise null.</returns>
    public async Task<SyncException?> TryAsync(IReadOnlyList<EntityWrite> all, WriteOrder order)
    {
        (SuspectPosition, OtherOrder, _differencesOnly, _isPlanned) = (null, null, null, false);
        IEnumerable<SqlTargetContext> targets = all.Select(write => write.Batch.Context).Distinct();
        List<SqlTargetContext> optimized = [.. targets.Where(context => context.UsesFastPaths)];
        try
        {
            // Leaving out an entity changes which rows the others keep, so the rest are planned again. Each round
            // leaves out at least one entity, so the loop ends.
            while (all.Where(write => write.IsPending).ToList() is [_, ..] writes && !await CommitAsync(writes, order))
                await session.EndAsync();
            return null;
        }
        catch (SyncException error) when (optimized is [_, ..] && MayBeCausedByFastPath(error))
        {
            optimized.ForEach(context => context.UsesFastPaths = false);
            await session.EndAsync();
            return await TryAsync(all, order);
        }
        catch (SyncException error) when (FaultPolicy.FailsEntity(error))
        {
            return error;
        }
        finally
        {
            await session.EndAsync();
        }
    }

    /// <summary>
    /// Whether an optimization may have caused the error: a stored value may be unreadable, or a table's checks may not
    /// work on a temporary copy.
    /// </summary>
    private bool MayBeCausedByFastPath(SyncException error) =>
        _isPlanned
            ? _differencesOnly is not null && error.Fault is Fault.Invalid or Fault.Denied
            : error.Fault is Fault.Data or Fault.Denied;

    /// <returns>
    /// False if an entity was left out, so that the transaction has to be rolled back and planned again.
    /// </returns>
    private async Task<bool> CommitAsync(List<EntityWrite> writes, WriteOrder order)
    {
        SqlTargetContext first = writes[0].Batch.Context;
        await session.BeginAsync(snapshot: false, cancel);
        await first.Writer.EnterAsync(session, first.LockName, cancel);
        if (first.UseZone is { } useZone)
            await session.ExecuteAsync(useZone, cancel);

        List<PipelineWritePlan> plans = await PipelineWritePlan.PlanAsync(session, writes, cancel);
        _isPlanned = true;
        if (plans.Exists(plan => plan.ExcludeOrphaning()))
            return false;

        _differencesOnly =
            order == WriteOrder.DeletesFirst && plans is [var only] && await MayWriteOnlyDifferencesAsync(only)
                ? only
                : null;
        if (_differencesOnly?.Tables.TrueForAll(table => table is { Differing: [], Stale: [] }) == true)
        {
            _differencesOnly.RecordOutcomes();
            return true;
        }

        var sideEffects = plans.ConvertAll(plan => new ForeignKeySideEffects(session, plan, cancel));
        foreach (ForeignKeySideEffects each in sideEffects)
            await each.BeforeWriteAsync();

        bool isWritten = order.HasFlag(WriteOrder.RowByRow)
            ? await WriteRowByRowAsync(plans, order)
            : await WriteTablesAsync(plans, order);
        if (!isWritten)
            return false;

        foreach ((PipelineWritePlan plan, ForeignKeySideEffects each) in plans.Zip(sideEffects))
        {
            await each.AfterWriteAsync();
            await new SkippedWriteCheck(session, plan, cancel).EnsureNoneSkippedAsync();
        }

        // The rows are locked by now. A process that takes over the domain after this check must therefore wait for
        // this commit before it writes them.
        await beforeCommit([.. sideEffects.SelectMany(each => each.AffectedRows)]);
        await session.CommitAsync(cancel);
        plans.ForEach(plan => plan.RecordOutcomes());
        return true;
    }

    private async Task<bool> MayWriteOnlyDifferencesAsync(PipelineWritePlan plan) =>
        plan.Context.UsesFastPaths
        && (plan.Context.HasRejectedData || plan.Tables.Exists(table => table.Differing.Count < table.Rows.Count))
        && await plan.IsSelfContainedAsync(session, cancel);

    private async Task<bool> WriteTablesAsync(List<PipelineWritePlan> plans, WriteOrder order)
    {
        if (order == WriteOrder.DeletesFirst)
            order = await ChooseOrderAsync(plans);

        foreach (PipelineWritePlan plan in order == WriteOrder.DeletesLast ? plans : [])
            await UpsertAsync(plan, mayInsert: false);

        foreach (PipelineWritePlan plan in Enumerable.Reverse(plans))
        {
            if (order == WriteOrder.DeletesLast && await plan.ExcludeCascadingAsync(plan.Tables))
                return false;

            foreach (TableWritePlan table in Enumerable.Reverse(plan.Tables))
                await DeleteAsync(plan, table);
        }

        // Upsert after the deletes in both orders, because ON DELETE SET NULL may have cleared a column of a remaining
        // row.
        foreach (PipelineWritePlan plan in plans)
            await UpsertAsync(plan, mayInsert: order == WriteOrder.DeletesFirst);
        return true;
    }

    private async Task<bool> WriteRowByRowAsync(List<PipelineWritePlan> plans, WriteOrder order)
    {
        SqlDialect dialect = plans[0].Context.Dialect;
        await session.ExecuteAsync(dialect.DeferConstraints, cancel);
        RowChangeGraph graph = await RowChangeReader.ReadAsync(session, plans, cancel);
        bool hasHandover = graph.HasHandover;
        var rowOrder = new RowOrderPlan(
            graph,
            usesNulls: !order.HasFlag(WriteOrder.WithoutNulls),
            deletesToExchange: !dialect.Capabilities.HasMultiRowUpdate,
            releasesChildren: order.HasFlag(WriteOrder.ReleasingChildren)
        );
        OtherOrder = RowByRowOrders.After(order, rowOrder.UsesNulls, hasHandover);
        plans.ForEach(plan => plan.Tables.ForEach(table => plan.NoteChanged(table.Rows)));
        await new ReinsertLossCheck(session, graph, rowOrder, cancel).EnsureNoLossAsync();
        try
        {
            foreach (RowStep step in rowOrder.Steps)
            {
                if (step.Kind != RowStepKind.Delete)
                    await step.RunAsync(session, cancel);
                else if (await step.Plan.ExcludeCascadingAsync([step.Deletes]))
                    return false;
                else
                    await DeleteAsync(step.Plan, step.Deletes);
            }

            return true;
        }
        catch (SyncException error)
            when (error.Fault is Fault.Conflict or Fault.Invalid && rowOrder.Advice is { } advice)
        {
            // Fault.Invalid is included, because a table with rewrite rules refuses the statement that breaks a cycle.
            throw new SyncException(Fault.Conflict, $"{error.Message} {advice}") { Detail = error.Detail };
        }
    }

    private async Task<WriteOrder> ChooseOrderAsync(List<PipelineWritePlan> plans)
    {
        foreach (PipelineWritePlan plan in plans)
        {
            if (await plan.DeletePolicy.FindCascadesAsync(plan.Tables) is { LostRows: [_, ..] })
                return WriteOrder.DeletesLast;
        }

        bool deletes = plans.Exists(plan => plan.Tables.Exists(table => table.Stale.Count > 0));
        OtherOrder = deletes ? WriteOrder.DeletesLast : null;
        return WriteOrder.DeletesFirst;
    }

    private async Task DeleteAsync(PipelineWritePlan plan, TableWritePlan changes)
    {
        if (changes.Stale is [])
            return;

        IReadOnlyList<Column> by = await plan.DeletePolicy.ChooseDeleteColumnsAsync(changes.Mapping, changes.Stale);
        List<object?[]> rows = changes.Stale.ConvertAll(row => row.Values[..by.Count]);
        await (
            changes.Mapping.DeletedColumn is { } column
                ? MarkAsync(plan.Context, changes.Mapping, [.. by, column], rows)
                : plan.Context.Writer.DeleteAsync(session, changes.Mapping.Table, by, rows, cancel)
        );
    }

    /// <param name="columns">The columns that identify the rows, followed by the column that gets the time.</param>
    private Task<int> MarkAsync(SqlTargetContext context, TableMapping table, Column[] columns, List<object?[]> rows)
    {
        ColumnType type = columns[^1].Type;
        object now = ValueCoercion.Convert(
            context.Database.Context.Time.UtcNow(),
            ColumnType.Instant,
            type,
            table.Zones
        );
        object? stored = context.Dialect.Values.ToStoredForm(now, type);
        var layout = new RowLayout(table.Table, columns, columns.Length - 1, [columns[^1]])
        {
            OnUpdate = table.Expressions.OnUpdate,
        };
        return session.ExecuteManyAsync(
            context.Dialect.Update(layout),
            Array.ConvertAll(columns, column => column.Type),
            rows.ConvertAll<object?[]>(row => [.. row, stored]),
            cancel
        );
    }

    private async Task UpsertAsync(PipelineWritePlan plan, bool mayInsert)
    {
        foreach (TableWritePlan table in plan.Tables)
        {
            var writer = new RowUpserter(session, plan.Context, table.Mapping, cancel);
            try
            {
                foreach (List<TargetRow> rows in ByLayout(_differencesOnly is null ? table.Rows : table.Differing))
                    plan.NoteChanged(
                        await writer.WriteAsync(rows, mayInsert && table.AreNew ? WriteHint.AllNew : HintFor(plan))
                    );
            }
            finally
            {
                SuspectPosition = writer.SuspectPosition;
            }
        }
    }

    /// <summary>
    /// An entity that is tried alone is written straight to the table, so that its error message is the server's own.
    /// </summary>
    private WriteHint HintFor(PipelineWritePlan plan) =>
        _differencesOnly is not null && plan.Context.HasRejectedData && plan.Writes.Count > 1
            ? WriteHint.MayBeRejected
            : WriteHint.Unknown;

    /// <summary>Groups rows by layout. They nearly always share one, and that case avoids copying the list.</summary>
    private static IEnumerable<List<TargetRow>> ByLayout(List<TargetRow> rows) =>
        rows is [var first, ..] && rows.TrueForAll(row => ReferenceEquals(row.Layout, first.Layout))
            ? [rows]
            : rows.GroupBy(row => (object)row.Layout, ReferenceEqualityComparer.Instance).Select(Enumerable.ToList);
}

using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Untangling;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

internal enum WriteOrder
{
    /// <summary>Frees the unique values that new rows may need. It gives way to the next if a delete would cascade.</summary>
    DeletesFirst,

    /// <summary>Moves a row to its new parent before the old one goes.</summary>
    DeletesLast,

    /// <summary>Row by row as the constraints ask, with a column NULL for a moment where that breaks a circle.</summary>
    Untangled,

    /// <summary>The same for a target that refuses such a NULL.</summary>
    UntangledWithoutNulls,
}

/// <summary>Writes some entities, all or none. An entity whose write would take rows that are to stay with it fails first, and is left out.</summary>
internal sealed class BatchTransaction(
    SqlSession session,
    Func<IReadOnlyList<AffectedRow>, Task> beforeCommit,
    CancellationToken cancel
)
{
    /// <summary>The present try's changes, if only the rows that differ are written.</summary>
    private PipelineChanges? _sifted;

    private bool _isPlanned;

    /// <summary>The position of the entity whose row the server named in its last error. It is only a hint.</summary>
    public int? Suspect { get; private set; }

    /// <summary>An order in which the last try may pass, if it failed.</summary>
    public WriteOrder? OtherOrder { get; private set; }

    /// <summary>The members for which the last try found nothing to write.</summary>
    public List<Member> Unchanged => _sifted?.ListUnchanged() ?? [];

    /// <returns>Why the data was refused, if it was.</returns>
    public async Task<SyncException?> TryAsync(IReadOnlyList<Member> slice, WriteOrder order)
    {
        (Suspect, OtherOrder, _sifted, _isPlanned) = (null, null, null, false);
        IEnumerable<TableWriting> targets = slice.Select(member => member.Pipeline.Writing).Distinct();
        List<TableWriting> optimized = [.. targets.Where(writing => writing.TakesShortcuts)];
        try
        {
            // Leaving out an entity changes what the others keep, so the rest is planned again. Each round leaves out at least one.
            while (
                slice.Where(member => member.IsDue).ToList() is [_, ..] members && !await CommitAsync(members, order)
            )
                await session.EndAsync();
            return null;
        }
        catch (SyncException error) when (optimized is [_, ..] && MayBeOfShortcut(error))
        {
            optimized.ForEach(writing => writing.TakesShortcuts = false);
            await session.EndAsync();
            return await TryAsync(slice, order);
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

    /// <summary>An old value may be unreadable, and a table's checks may not fit a copy of it.</summary>
    private bool MayBeOfShortcut(SyncException error) =>
        _isPlanned
            ? _sifted is not null && error.Fault is Fault.Invalid or Fault.Denied
            : error.Fault is Fault.Data or Fault.Denied;

    /// <returns>False if it left out an entity, and so has to be rolled back.</returns>
    private async Task<bool> CommitAsync(List<Member> members, WriteOrder order)
    {
        TableWriting any = members[0].Pipeline.Writing;
        await session.BeginAsync(snapshot: false, cancel);
        await any.Writer.EnterAsync(session, any.LockName, cancel);
        if (any.UseZone is { } useZone)
            await session.ExecuteAsync(useZone, cancel);

        List<PipelineChanges> pipelines = await PipelineChanges.PlanAsync(session, members, cancel);
        _isPlanned = true;
        if (pipelines.Exists(pipeline => pipeline.ExcludeOrphaning()))
            return false;

        _sifted = order == WriteOrder.DeletesFirst && pipelines is [var only] && await MaySiftAsync(only) ? only : null;
        if (_sifted?.Tables.TrueForAll(table => table is { Differing: [], Stale: [] }) == true)
        {
            _sifted.Conclude();
            return true;
        }

        var sideEffects = pipelines.ConvertAll(pipeline => new ForeignKeySideEffects(session, pipeline, cancel));
        foreach (ForeignKeySideEffects each in sideEffects)
            await each.BeforeWriteAsync();

        bool isWritten = order is WriteOrder.Untangled or WriteOrder.UntangledWithoutNulls
            ? await UntangleAsync(pipelines, order == WriteOrder.Untangled)
            : await WriteTablesAsync(pipelines, order);
        if (!isWritten)
            return false;

        foreach ((PipelineChanges pipeline, ForeignKeySideEffects each) in pipelines.Zip(sideEffects))
        {
            await each.AfterWriteAsync();
            await new WriteProof(session, pipeline, cancel).RequireAsync();
        }

        // The rows are locked by now, so a successor who takes the domain after this check also writes after this commit.
        await beforeCommit([.. sideEffects.SelectMany(each => each.Touched)]);
        await session.CommitAsync(cancel);
        pipelines.ForEach(pipeline => pipeline.Conclude());
        return true;
    }

    private async Task<bool> MaySiftAsync(PipelineChanges pipeline) =>
        pipeline.Writing.TakesShortcuts
        && (pipeline.Writing.HasRefused || pipeline.Tables.Exists(table => table.Differing.Count < table.Rows.Count))
        && await pipeline.IsSelfContainedAsync(session, cancel);

    private async Task<bool> WriteTablesAsync(List<PipelineChanges> pipelines, WriteOrder order)
    {
        if (order == WriteOrder.DeletesFirst)
            order = await ChooseOrderAsync(pipelines);

        foreach (PipelineChanges pipeline in order == WriteOrder.DeletesLast ? pipelines : [])
            await UpsertAsync(pipeline, mayInsert: false);

        foreach (PipelineChanges pipeline in Enumerable.Reverse(pipelines))
        {
            if (order == WriteOrder.DeletesLast && await pipeline.ExcludeCascadingAsync(pipeline.Tables))
                return false;

            foreach (TableChanges table in Enumerable.Reverse(pipeline.Tables))
                await DeleteAsync(pipeline, table);
        }

        // After the deletes too, since they may have set a column of a remaining row to NULL.
        foreach (PipelineChanges pipeline in pipelines)
            await UpsertAsync(pipeline, mayInsert: order == WriteOrder.DeletesFirst);
        return true;
    }

    private async Task<bool> UntangleAsync(List<PipelineChanges> pipelines, bool usesNulls)
    {
        SqlDialect dialect = pipelines[0].Writing.Dialect;
        await session.ExecuteAsync(dialect.DeferConstraints, cancel);
        Tangle tangle = await RowReader.ReadAsync(session, pipelines, cancel);
        var plan = new StepPlan(tangle, usesNulls, deletesToExchange: !dialect.Capabilities.HasMultiRowUpdate);
        OtherOrder = plan.UsesNulls ? WriteOrder.UntangledWithoutNulls : null;
        await new Losses(session, tangle, plan, cancel).RefuseAsync();
        try
        {
            foreach (Step step in plan.Steps)
            {
                if (step.Kind != StepKind.Delete)
                    await step.RunAsync(session, cancel);
                else if (await step.Pipeline.ExcludeCascadingAsync([step.Deletes]))
                    return false;
                else
                    await DeleteAsync(step.Pipeline, step.Deletes);
            }

            return true;
        }
        catch (SyncException error) when (error.Fault is Fault.Conflict or Fault.Invalid && plan.Advice is { } advice)
        {
            // A table with rules does not take the statement that frees a circle.
            throw new SyncException(Fault.Conflict, $"{error.Message} {advice}") { Detail = error.Detail };
        }
    }

    private async Task<WriteOrder> ChooseOrderAsync(List<PipelineChanges> pipelines)
    {
        foreach (PipelineChanges pipeline in pipelines)
        {
            if (await pipeline.DeletePolicy.FindCascadesAsync(pipeline.Tables) is { LostRows: [_, ..] })
                return WriteOrder.DeletesLast;
        }

        bool deletes = pipelines.Exists(pipeline => pipeline.Tables.Exists(table => table.Stale.Count > 0));
        OtherOrder = deletes ? WriteOrder.DeletesLast : null;
        return WriteOrder.DeletesFirst;
    }

    private async Task DeleteAsync(PipelineChanges pipeline, TableChanges changes)
    {
        if (changes.Stale is [])
            return;

        IReadOnlyList<Column> by = await pipeline.DeletePolicy.ChooseDeleteColumnsAsync(changes.Mapping, changes.Stale);
        List<object?[]> rows = changes.Stale.ConvertAll(row => row.Values[..by.Count]);
        await pipeline.Writing.Writer.DeleteAsync(session, changes.Mapping.Table, by, rows, cancel);
    }

    private async Task UpsertAsync(PipelineChanges pipeline, bool mayInsert)
    {
        foreach (TableChanges table in pipeline.Tables)
        {
            var writer = new RowWriter(session, pipeline.Writing, table.Mapping, cancel);
            try
            {
                foreach (List<TargetRow> rows in ByLayout(_sifted is null ? table.Rows : table.Differing))
                    await writer.WriteAsync(rows, mayInsert && table.AreNew ? Outlook.New : OutlookOf(pipeline));
            }
            finally
            {
                Suspect = writer.Suspect;
            }
        }
    }

    /// <summary>An entity that is tried alone meets the table itself, so that its error is the server's own.</summary>
    private Outlook OutlookOf(PipelineChanges pipeline) =>
        _sifted is not null && pipeline.Writing.HasRefused && pipeline.Members.Count > 1
            ? Outlook.Doubtful
            : Outlook.Unknown;

    /// <summary>Rows nearly always share one layout, and grouping them would copy each twice.</summary>
    private static IEnumerable<List<TargetRow>> ByLayout(List<TargetRow> rows) =>
        rows is [var first, ..] && rows.TrueForAll(row => ReferenceEquals(row.Layout, first.Layout))
            ? [rows]
            : rows.GroupBy(row => (object)row.Layout, ReferenceEqualityComparer.Instance).Select(Enumerable.ToList);
}

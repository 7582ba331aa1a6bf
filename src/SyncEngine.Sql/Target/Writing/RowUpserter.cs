using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Writing;

/// <summary>Inserts or updates some rows of one table, and skips those that are already up to date.</summary>
internal sealed class RowUpserter(
    SqlSession session,
    SqlTargetContext context,
    TableMapping table,
    CancellationToken cancel
)
{
    /// <summary>The position of the entity whose row the server named in an error.</summary>
    public int? SuspectPosition { get; private set; }

    private SqlDialect Dialect => context.Dialect;

    /// <returns>The rows that may have changed the table.</returns>
    public async Task<List<TargetRow>> WriteAsync(List<TargetRow> rows, WriteHint hint)
    {
        RowLayout layout = rows[0].Layout;
        if (table.UpdatesFirst)
            return await UpdateThenInsertAsync(layout, rows);

        if (!layout.Updated.All(column => Dialect.Values.UpsertCanCompare(column)))
        {
            (List<TargetRow> changed, List<TargetRow> absent) = await FindDifferingAsync(rows, layout.Updated);
            rows = [.. changed, .. absent];
        }

        return await RunAndNoteSuspectAsync(rows, () =>
            context.Writer.UpsertAsync(session, layout, rows, hint, cancel)
        );
    }

    private async Task<List<TargetRow>> UpdateThenInsertAsync(RowLayout layout, List<TargetRow> rows)
    {
        (List<TargetRow> changed, List<TargetRow> absent) = await FindDifferingAsync(rows, layout.Updated);

        // Fewer rows were updated than expected. A row may have been deleted since it was read, or a row policy may
        // have skipped it.
        if (
            changed.Count > 0
            && await ExecuteAsync(Dialect.Update(layout), layout.KeyAndUpdated, changed) < changed.Count
        )
        {
            (List<TargetRow> stale, List<TargetRow> gone) = await FindDifferingAsync(changed, layout.Updated);
            if (stale.Count > 0 && table.Table.HasRowSecurity)
                throw new SyncException(
                    Fault.Data,
                    $"A row policy on {table.Table.Name} keeps the row from being updated"
                );
            absent.AddRange(gone);
        }

        bool isSingly =
            absent.Count > 1
            && Dialect.Capabilities.InsertsSinglyUnderTriggers
            && (await context.Constraints.ListTriggersAsync(session, table.Table, cancel)).Count > 0;
        foreach (TargetRow[] some in absent.Chunk(isSingly ? 1 : int.MaxValue))
            await ExecuteAsync(Dialect.Insert(layout), layout.Columns, [.. some]);
        return [.. changed, .. absent];
    }

    /// <returns>
    /// The rows that are stored with another value in one of the compared columns, and the rows that are not stored.
    /// </returns>
    private async Task<(List<TargetRow> Changed, List<TargetRow> Absent)> FindDifferingAsync(
        List<TargetRow> rows,
        IReadOnlyList<Column> compared
    )
    {
        bool?[] differs = new bool?[rows.Count];
        await table.ReadByKeyAsync(session, rows, [.. compared, .. table.Key], Take, cancel);
        return ([.. rows.Where((_, i) => differs[i] == true)], [.. rows.Where((_, i) => differs[i] is null)]);

        bool Take(int index, object?[] stored)
        {
            differs[index] =
                differs[index] == true
                || compared
                    .Where((column, i) => !table.HasSameValue(stored[i], rows[index].ValueOf(column), column.Type))
                    .Any();
            return true;
        }
    }

    private Task<int> ExecuteAsync(string statement, Column[] columns, List<TargetRow> rows)
    {
        ColumnType[] types = Array.ConvertAll(columns, column => column.Type);
        List<object?[]> values = rows.ConvertAll(row => Array.ConvertAll(columns, row.ValueOf));
        return RunAndNoteSuspectAsync(rows, () => session.ExecuteManyAsync(statement, types, values, cancel));
    }

    private async Task<T> RunAndNoteSuspectAsync<T>(List<TargetRow> rows, Func<Task<T>> write)
    {
        try
        {
            return await write();
        }
        catch (SyncException error) when (error.RowIndex is int row && row >= 0 && row < rows.Count)
        {
            SuspectPosition = rows[row].Entity;
            throw;
        }
    }
}

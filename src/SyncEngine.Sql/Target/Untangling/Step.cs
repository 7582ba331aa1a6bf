using SyncEngine.Sql.Connections;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Untangling;

internal enum StepKind
{
    /// <summary>Sets columns to NULL, which a later step fills or deletes.</summary>
    Clear,

    /// <summary>Deletes rows ahead of their turn, at which those that stay are inserted again.</summary>
    Evict,
    Delete,
    Upsert,

    /// <summary>Writes rows that trade unique values, all at once. Those that are deleted come last in its list.</summary>
    Exchange,

    /// <summary>Fills the columns that an upsert left NULL.</summary>
    Complete,
}

/// <summary>One thing that is done to some rows of one table, in their order.</summary>
internal sealed record Step(StepKind Kind, List<RowChange> Rows)
{
    public PipelineChanges Pipeline => Rows[0].Pipeline;

    public TableChanges Deletes => new(Table, [], Rows.ConvertAll(row => row.Stale), AreNew: false, []);

    private TableMapping Table => Rows[0].Table;

    /// <summary>Whether one statement can do the same to another row.</summary>
    public bool Takes(StepKind kind, RowChange row) =>
        kind == Kind
        && row.Pipeline == Pipeline
        && row.Table == Table
        && (
            ReferenceEquals(row.Wanted?.Layout, Rows[0].Wanted?.Layout)
            || (kind == StepKind.Exchange && row.Wanted is null)
        )
        && (kind != StepKind.Clear || row.Cleared.SetEquals(Rows[0].Cleared));

    public Task RunAsync(SqlSession session, CancellationToken cancel)
    {
        ITableWriter writer = Pipeline.Writing.Writer;
        if (Kind == StepKind.Clear)
            return ClearAsync(session, cancel);
        List<object?[]> gone =
        [
            .. from row in Rows where row.Wanted is null || Kind == StepKind.Evict select row.Stale.Values,
        ];
        if (gone.Count == Rows.Count)
            return writer.DeleteAsync(session, Table.Table, Table.Identifying, gone, cancel);

        List<TargetRow> rows =
        [
            .. from row in Rows
            where row.Wanted is not null
            select Kind == StepKind.Complete ? row.Wanted!.Value : row.AtTurn(),
        ];
        return Kind == StepKind.Exchange && !Pipeline.Writing.Dialect.Capabilities.HasMultiRowUpdate
            ? writer.ExchangeAsync(session, rows[0].Layout, rows, gone, cancel)
            : WriteAsync(session, rows, cancel);
    }

    private async Task WriteAsync(SqlSession session, List<TargetRow> rows, CancellationToken cancel)
    {
        if (Kind == StepKind.Exchange)
        {
            Column[] bound = rows[0].Layout.KeyAndUpdated;
            List<object?[]> values = rows.ConvertAll(row => Array.ConvertAll(bound, row.ValueOf));
            await session.ExecuteAsync(Pipeline.Writing.Dialect.UpdateAtOnce(rows[0].Layout, values), cancel);
        }

        await new RowWriter(session, Pipeline.Writing, Table, cancel).WriteAsync(rows, Outlook.Unknown);
    }

    private Task<int> ClearAsync(SqlSession session, CancellationToken cancel)
    {
        Column[] columns = [.. Table.Key, .. Rows[0].Cleared];
        return session.ExecuteManyAsync(
            Pipeline.Writing.Dialect.Update(new(Table.Table, columns, Table.Key.Count, columns[Table.Key.Count..])),
            [.. columns.Select(column => column.Type)],
            Rows.ConvertAll<object?[]>(row => [.. row.Held![..Table.Key.Count], .. new object?[row.Cleared.Count]]),
            cancel
        );
    }
}

using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Sql.Target.Writing;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Ordering;

internal enum RowStepKind
{
    /// <summary>Sets columns to NULL. A later step fills them or deletes the row.</summary>
    SetNull,

    /// <summary>Deletes rows before the main steps. Those that have to stay are inserted again later.</summary>
    DeleteEarly,
    Delete,
    Upsert,

    /// <summary>
    /// Writes rows that swap unique values, in one statement. Rows to delete come last in the step's list.
    /// </summary>
    Exchange,

    /// <summary>Fills the columns that an upsert left NULL.</summary>
    FillNulls,
}

/// <summary>One statement of an ordered write: the same action on some rows of one table.</summary>
internal sealed record RowStep(RowStepKind Kind, List<RowChange> Rows)
{
    public PipelineWritePlan Plan => Rows[0].Plan;

    public TableWritePlan Deletes => new(Table, [], Rows.ConvertAll(row => row.Stale), AreNew: false, []);

    private TableMapping Table => Rows[0].Table;

    /// <summary>Whether another row can be added to this step's statement.</summary>
    public bool CanInclude(RowStepKind kind, RowChange row) =>
        kind == Kind
        && row.Plan == Plan
        && row.Table == Table
        && (
            ReferenceEquals(row.Wanted?.Layout, Rows[0].Wanted?.Layout)
            || (kind == RowStepKind.Exchange && row.Wanted is null)
        )
        && (kind != RowStepKind.SetNull || row.NulledFirst.SetEquals(Rows[0].NulledFirst));

    public Task RunAsync(SqlSession session, CancellationToken cancel)
    {
        ITableWriter writer = Plan.Context.Writer;
        if (Kind == RowStepKind.SetNull)
            return SetNullAsync(session, cancel);
        List<object?[]> gone =
        [
            .. from row in Rows where row.Wanted is null || Kind == RowStepKind.DeleteEarly select row.Stale.Values,
        ];
        if (gone.Count == Rows.Count)
            return writer.DeleteAsync(session, Table.Table, Table.IdentifyingColumns, gone, cancel);

        List<TargetRow> rows =
        [
            .. from row in Rows
            where row.Wanted is not null
            select Kind == RowStepKind.FillNulls ? row.Wanted!.Value : row.WithDelayedNulls(),
        ];
        return Kind == RowStepKind.Exchange && !Plan.Context.Dialect.Capabilities.HasMultiRowUpdate
            ? writer.ExchangeAsync(session, rows[0].Layout, rows, gone, cancel)
            : WriteAsync(session, rows, cancel);
    }

    private async Task WriteAsync(SqlSession session, List<TargetRow> rows, CancellationToken cancel)
    {
        if (Kind == RowStepKind.Exchange)
        {
            Column[] bound = rows[0].Layout.KeyAndUpdated;
            List<object?[]> values = rows.ConvertAll(row => Array.ConvertAll(bound, row.ValueOf));
            await session.ExecuteAsync(Plan.Context.Dialect.UpdateAtOnce(rows[0].Layout, values), cancel);
        }

        await new RowUpserter(session, Plan.Context, Table, cancel).WriteAsync(rows, WriteHint.Unknown);
    }

    private Task<int> SetNullAsync(SqlSession session, CancellationToken cancel)
    {
        Column[] columns = [.. Table.Key, .. Rows[0].NulledFirst];
        return session.ExecuteManyAsync(
            Plan.Context.Dialect.Update(new(Table.Table, columns, Table.Key.Count, columns[Table.Key.Count..])),
            [.. columns.Select(column => column.Type)],
            Rows.ConvertAll<object?[]>(row =>
                [.. row.Stored![..Table.Key.Count], .. new object?[row.NulledFirst.Count]]
            ),
            cancel
        );
    }
}

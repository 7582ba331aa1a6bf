using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Planning;

namespace SyncEngine.Sql.Target.Writing;

/// <summary>
/// Checks, before the commit, for writes that the server skipped without an error, such as a delete that a row policy
/// filtered out.
/// </summary>
internal sealed class SkippedWriteCheck(SqlSession session, PipelineWritePlan plan, CancellationToken cancel)
{
    /// <summary>Throws <see cref="SyncException"/> if a write was skipped.</summary>
    public async Task EnsureNoneSkippedAsync()
    {
        foreach (TableWritePlan changes in plan.Tables)
        {
            if (changes.Mapping.Table.HasRowSecurity)
                await RequireDeletedAsync(changes.Mapping, changes.Stale);
            if (changes.HasOtherSpellings)
                await RequireOwnSpellingAsync(changes.Mapping, changes.Rows);
        }
    }

    private async Task RequireDeletedAsync(TableMapping table, List<StaleRow> stale)
    {
        var query = new KeyedQuery(plan.Context.Dialect, table.LiveRows, table.IdentifyingColumns, table.Key);
        if (await query.AnyAsync(session, stale.ConvertAll(row => row.Values), cancel))
            throw new SyncException(
                Fault.Data,
                $"A row policy on {table.Table.Name} keeps an old row from being deleted"
            );
    }

    /// <summary>
    /// Throws if an upsert hit a row whose key differs only in letter case. That row still belongs to another entity,
    /// whose delete would later remove it.
    /// </summary>
    private async Task RequireOwnSpellingAsync(TableMapping table, List<TargetRow> rows)
    {
        if (!await table.ReadByKeyAsync(session, rows, table.Key, IsOwn, cancel))
            throw new SyncException(
                Fault.Conflict,
                $"{table.Table.Name} has a row whose key is this one's in another spelling, which it takes for the same."
            );

        bool IsOwn(int row, object?[] stored) =>
            table
                .Key.Index()
                .Where(part => table.Leading?.Contains(part.Item) == true)
                .All(part => table.HasSameValue(stored[part.Index], rows[row].Values[part.Index], part.Item.Type));
    }
}

using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Binding;

/// <summary>Has the server validate a table's <c>expressions</c>, with a query that evaluates none of them.</summary>
internal sealed class ExpressionBinder(
    SqlDatabase database,
    TableInfo table,
    Problems problems,
    CancellationToken cancel
)
{
    public async Task<ComputedColumns> BindAsync(TargetTable target, Column[] key)
    {
        (List<ComputedColumn> onInsert, List<ComputedColumn> onUpdate) = ([], []);
        foreach ((LocatedName name, LocatedName? insert, LocatedName? update) in target.Expressions)
        {
            Column? column = problems.Resolve(name, table.Columns, known => known.Name, $"a column of {table.Name}");
            if (column is null)
                continue;

            if (column.IsGenerated || key.Contains(column))
                problems.Error(
                    MessageCode.ColumnMismatch,
                    name.Place,
                    $"{table.Name}.{column.Name} is {(column.IsGenerated ? "computed by the database" : "part of the key")}.",
                    "Remove its expressions."
                );

            // In an upsert the proposed row is in scope too, so an unqualified column name is ambiguous. Joining the
            // table twice reproduces that.
            string rows = target.Write == WriteMode.Upsert ? $"{table.Sql} t, {table.Sql} offered" : $"{table.Sql} t";
            if (await CheckAsync(insert, database.Dialect.FromNothing) is { } inserted)
                onInsert.Add(new(column, inserted));
            if (await CheckAsync(update, $" from {rows}") is { } updated)
                onUpdate.Add(new(column, updated));
        }

        return new(onInsert, onUpdate);
    }

    private async Task<string?> CheckAsync(LocatedName? given, string from)
    {
        if (given is null || UserSql.Parse(given, isFragment: false, database.Dialect, problems) is not { } parsed)
            return null;

        string sql = $"({parsed.Text})";
        try
        {
            await database.QueryAsync<long>(Statement.Of($"select {sql}{from} where 1 = 0"), cancel);
        }
        catch (SyncException error) when (error.Fault is Fault.Invalid or Fault.Denied or Fault.Data)
        {
            problems.Error(
                MessageCode.InvalidQuery,
                given.Place,
                error.Message,
                "Write one SQL expression. Under \"update\", t.COLUMN is the row's old value."
            );
        }

        return sql;
    }
}

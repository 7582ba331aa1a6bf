using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Target.Binding;
using SyncEngine.Values;

namespace SyncEngine.Tests.Commands;

/// <summary>Oracle's side of this is in <see cref="Oracle.OracleManagedTypeTests"/>.</summary>
public sealed class ManagedTypeTests
{
    [Theory]
    [InlineData("postgres")]
    [InlineData("sqlite")]
    public async Task A_table_that_was_created_for_any_source_type_needs_no_more_DDL(string target)
    {
        await using var types = new SourceTypes();
        SqlDatabase database = types.DatabaseOf(target);
        ColumnType[] all = await types.ListAsync();
        TableDdl[] tables = [.. all.Select(type => SourceTypes.DdlOf(database.Dialect, type, keyColumns: 2))];

        await database.AlterAsync([.. tables.SelectMany((ddl, i) => ddl.Create(new(null, $"t{i}")))], default);

        List<string> due = [];
        foreach ((int i, TableDdl ddl) in tables.Index())
        {
            TableInfo table = await types.DescribeAsync(target, $"t{i}");
            due.AddRange(ddl.Alter(table).Concat(ddl.DescribeMisfits(table)).Select(text => $"{all[i].Name}: {text}"));
        }

        Assert.True(due.Count == 0, string.Join('\n', due));
    }
}

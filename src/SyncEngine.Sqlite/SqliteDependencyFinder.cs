using Microsoft.Data.Sqlite;
using SQLitePCL;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SchemaRow = (string Type, string Table, string Sql);

namespace SyncEngine.Sqlite;

/// <summary>
/// Finds the tables and views that a query reads, through the authorizer callback that SQLite calls while it compiles
/// the query.
/// </summary>
internal static class SqliteDependencyFinder
{
    private const string Schema = "select type, tbl_name, sql from sqlite_schema where type <> 'index' order by name";

    public static async Task<QueryDependencies> ListAsync(SqlSession session, Statement query, CancellationToken cancel)
    {
        HashSet<string?> read = new(StringComparer.OrdinalIgnoreCase);
        sqlite3 handle = ((SqliteConnection)session.Connection).Handle!;
        raw.sqlite3_set_authorizer(handle, Note, null);
        try
        {
            await session.ExecuteAsync(query, cancel);
        }
        finally
        {
            raw.sqlite3_set_authorizer(handle, (strdelegate_authorizer?)null, null);
        }

        List<SchemaRow> schema = await session.QueryAsync<SchemaRow>(Statement.Of(Schema), cancel);
        ILookup<string, SchemaRow> byType = schema.Where(row => read.Contains(row.Table)).ToLookup(row => row.Type);
        return new(
            [.. byType["table"].Select(table => TableOf(table, byType["trigger"]))],
            [.. byType["view"].Select(view => (view.Table, view.Sql))]
        );

        int Note(object state, int action, string table, string column, string database, string view)
        {
            read.UnionWith([action == raw.SQLITE_READ ? table : null, view]);
            return raw.SQLITE_OK;
        }
    }

    private static BaseTable TableOf(SchemaRow table, IEnumerable<SchemaRow> triggers)
    {
        string name = table.Table;
        ILookup<string, string> byEvent = triggers
            .Where(trigger => trigger.Table.Equals(name, StringComparison.OrdinalIgnoreCase))
            .ToLookup(trigger => SqliteSchemaText.EventOf(trigger.Sql), trigger => trigger.Sql);
        return new(name)
        {
            Triggers = (On("insert"), On("update"), On("delete")),
            IsSetByForeignKey = SqliteSchemaText.IsSetOnDelete(table.Sql),
        };

        string On(string change) => string.Join('\n', byEvent[change]);
    }
}

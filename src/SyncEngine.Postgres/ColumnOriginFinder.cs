using System.Collections.ObjectModel;
using System.Data.Common;
using Npgsql;
using Npgsql.Schema;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Source;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres;

/// <summary>
/// Finds the base table column behind a query's column. The server reports the table or view of each plain column; for
/// a view, the view's query is described in turn.
/// </summary>
internal static class ColumnOriginFinder
{
    private const string Named = """
        select nspname::text, relname::text, attname::text, case when relkind = 'v' then pg_get_viewdef(c.oid) end
        from pg_attribute join pg_class c on c.oid = attrelid join pg_namespace n on n.oid = relnamespace
        where attrelid = $1::oid and attnum = $2
        """;

    public static async Task<IReadOnlyList<ColumnOrigin?>> FindAsync(
        SqlSession session,
        Statement query,
        IReadOnlyList<string> columns,
        CancellationToken cancel
    )
    {
        ReadOnlyCollection<NpgsqlDbColumn> fields = await session.DescribeAsync(query, FieldsOf, cancel);
        List<ColumnOrigin?> origins = [];
        foreach (string name in columns)
            origins.Add(await FollowAsync(session, fields.FirstOrDefault(field => field.ColumnName == name), cancel));
        return origins;
    }

    private static ReadOnlyCollection<NpgsqlDbColumn> FieldsOf(DbDataReader reader) =>
        ((NpgsqlDataReader)reader).GetColumnSchema();

    private static async Task<ColumnOrigin?> FollowAsync(
        SqlSession session,
        NpgsqlDbColumn? field,
        CancellationToken cancel
    )
    {
        if (field is not { TableOID: > 0, ColumnAttributeNumber: > 0 and short position })
            return null;

        var named = Statement.Of(Named, (long)field.TableOID, (long)position);
        if (
            await session.QueryAsync<(string Schema, string Table, string Column, string? View)>(named, cancel)
            is not [var found]
        )
            return null;
        if (found.View is null)
            return new(new(found.Schema, found.Table), found.Column);

        try
        {
            Statement view = EntryDescriber.WithNoRows(Statement.Of(found.View.TrimEnd(';')));
            var fields = await session.DescribeAsync(view, FieldsOf, cancel);
            return await FollowAsync(session, fields.ElementAtOrDefault(position - 1), cancel);
        }
        catch (SyncException error) when (error.Fault is Fault.Denied or Fault.Invalid)
        {
            // The role may read the view, but not the tables behind it.
            return null;
        }
    }
}

using Npgsql;
using SyncEngine.Connections;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres;

/// <summary>Finds the publications that a new table would join, and the subscribers that would then halt.</summary>
internal static class Subscribers
{
    private const string OfSchema = """
        or exists (select from pg_publication_namespace join pg_namespace n on n.oid = pnnspid
            where pnpubid = p.oid and lower(nspname) = lower(coalesce($1, current_schema(), 'public')))
        """;

    // A subscription of this server is in its catalog. One of another shows in the command that its sender was given,
    // or, to a role that may not see that, in having given its name to both its slot and its connection.
    private const string Halting = """
        select s.slot_name::text from pg_replication_slots s left join pg_stat_activity a on a.pid = s.active_pid
        where s.database = current_database() and s.plugin = 'pgoutput' and (
            exists (select from pg_subscription where subslotname = s.slot_name and p.pubname::text = any(subpublications))
            or case when a.query like 'START\_REPLICATION%'
                then a.query ~ 'SLOT "[^"]+" LOGICAL \S+ \(proto_version' and strpos(a.query, '"' || p.pubname || '"') > 0
                else a.application_name = s.slot_name end)
        limit 1
        """;

    public static async Task<NewTableRisk?> FindRiskAsync(SqlSession session, string? schema, CancellationToken cancel)
    {
        bool publishesSchemas = ((NpgsqlConnection)session.Connection).PostgreSqlVersion.Major >= 15;
        string query = $"""
            select pubname::text, ({Halting}) from pg_publication p
            where puballtables {(publishesSchemas ? OfSchema : "")} order by 2 nulls last, 1
            """;
        return
            await session.QueryAsync<(string Publication, string? Subscriber)>(Statement.Of(query, schema), cancel)
                is [var first, ..]
            ? new(session.Database.Name, first.Publication, first.Subscriber)
            : null;
    }
}

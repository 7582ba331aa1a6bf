using Npgsql;
using SyncEngine.Connections;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres;

/// <summary>
/// Finds a publication that would include a new table automatically, and any subscriber to it. Logical replication
/// stops on a subscriber that lacks a published table.
/// </summary>
internal static class SubscriberRiskFinder
{
    private const string OfSchema = """
        or exists (select from pg_publication_namespace join pg_namespace n on n.oid = pnnspid
            where pnpubid = p.oid and lower(nspname) = lower(coalesce($1, current_schema(), 'public')))
        """;

    // Finds a subscriber's slot. A subscription on this server is in pg_subscription. One on another server shows in
    // its WAL sender's START_REPLICATION command. If the role may not see that command, a subscription is assumed where
    // the slot and the connection have the same name, as they do by default.
    private const string SubscriberSlot = """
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
            select pubname::text, ({SubscriberSlot}) from pg_publication p
            where puballtables {(publishesSchemas ? OfSchema : "")} order by 2 nulls last, 1
            """;
        return
            await session.QueryAsync<(string Publication, string? Subscriber)>(Statement.Of(query, schema), cancel)
                is [var first, ..]
            ? new(session.Database.Name, first.Publication, first.Subscriber)
            : null;
    }
}

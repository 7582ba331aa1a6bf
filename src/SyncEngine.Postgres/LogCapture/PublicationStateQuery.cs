namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// The query that reads a <see cref="PublicationState"/>. Its parameters are the slot, the publication, and the ids of the
/// watched tables.
/// </summary>
internal static class PublicationStateQuery
{
    private const string OwnTables =
        "select md5(string_agg(r.oid::text, ',' order by r.oid)) from pg_publication_rel r where r.prpubid = p.oid";

    // A user-supplied publication may have other tables too. Changes to those must not count as a gap.
    private const string ExternalTables = """
        select string_agg(r.oid::text, ',' order by r.oid) from pg_publication_rel r where r.prpubid = p.oid
            and r.prrelid in (select unnest($3::oid[]) union select pg_partition_ancestors(t) from unnest($3::oid[]) t)
        """;

    // A table that was moved out of a published schema and back has a gap in its log too.
    private const string ExternalSchemas = """
        select string_agg(s.oid || ' ' || d.xmin, ',' order by s.oid, d.objid) from pg_publication_namespace s, pg_depend d
        where pnpubid = p.oid and refclassid = 'pg_namespace'::regclass and refobjid = pnnspid
            and classid = 'pg_class'::regclass and objid = any($3::oid[])
        """;

    private const string OwnMembers = "select prrelid || ':' || oid from pg_publication_rel where prpubid = p.oid";

    /// <summary>Like <see cref="ExternalTables"/>, for the one table <c>t</c>.</summary>
    private const string RowsOfTable = """
        array(select oid from pg_publication_rel where prpubid = p.oid and prrelid = any(t || array(select pg_partition_ancestors(t)::oid)) order by 1)
        """;

    /// <summary>Like <see cref="ExternalSchemas"/>, for the one table <c>t</c>.</summary>
    private const string SchemaOfTable = """
        array(select s.oid || ' ' || d.xmin from pg_publication_namespace s, pg_depend d
            where pnpubid = p.oid and refclassid = 'pg_namespace'::regclass and refobjid = pnnspid and classid = 'pg_class'::regclass and objid = t)
        """;

    /// <param name="isOwn">Whether the engine has created the publication.</param>
    public static string For(bool isOwn, LogServerInfo server)
    {
        string tables = isOwn
            ? OwnTables
            : $"md5(concat(({ExternalTables}), '/', ({(server.Version >= 150000 ? ExternalSchemas : "''")})))";
        string members = isOwn
            ? OwnMembers
            : $"select t || ':' || left(md5(concat({RowsOfTable}, {(server.Version >= 150000 ? SchemaOfTable : "''")})), 12) from unnest($3::oid[]) t";
        return $"""
            select obj_description(p.oid, 'pg_publication') as note, p.oid::text as id, (s.confirmed_flush_lsn - '0/0')::int8 as position,
                coalesce(({tables}), '-') as tables, array_to_string(array({members}), ',') as members,
                p.xmin::text as optionsVersion, pg_has_role(p.pubowner, 'usage') as isOwned, s.active as isActive
            from pg_publication p, pg_replication_slots s
            where p.pubname = $2 and s.slot_name = $1 and s.wal_status <> 'lost' and p.pubinsert and p.pubupdate and p.pubdelete and p.pubtruncate
            """;
    }
}

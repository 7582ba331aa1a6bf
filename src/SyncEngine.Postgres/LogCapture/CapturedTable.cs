using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// A table that log capture is to watch, or one of its partitions or inheriting tables, with what PostgreSQL's catalog
/// says about its replica identity and its publications.
/// </summary>
internal sealed class CapturedTable
{
    private const string Query = """
        with recursive tree(root, oid, depth) as (
            select id, id, 0 from unnest($1::oid[]) id union select root, inhrelid, depth + 1 from pg_inherits join tree on inhparent = tree.oid),
        published as materialized (
            select format('%I.%I', schemaname, tablename)::regclass::oid as oid, to_jsonb(t) as settings from pg_publication_tables t where pubname = $2)
        select root::text, c.oid::text as id, format('%I.%I', nspname, relname) as sql, c.oid::regclass::text as name, nspname || '.' || relname as fullName,
            c.relkind::text as kind, c.relispartition as isPartition, c.relpersistence = 'p' as isLogged,
            pg_has_role(c.relowner, 'usage') as isOwned, c.relispartition and coalesce(pg_relation_size(c.oid), 0) = 0 as isEmpty,
            array(select attname::text from pg_attribute where attrelid = c.oid and attnum > 0 and not attisdropped and (c.relreplident = 'f' or exists (
                select from pg_index where indrelid = c.oid and indimmediate and indisvalid and attnum = any(indkey[0:indnkeyatts - 1])
                    and case c.relreplident when 'd' then indisprimary when 'i' then indisreplident end)) order by attnum) as identity,
            array(select attname::text from pg_attribute where attrelid = c.oid and attgenerated = 's' and not attisdropped) as stored,
            array(select attname::text from pg_attribute where attrelid = c.oid and attgenerated = 'v' and not attisdropped) as virtual,
            case when p.oid is not null then array(select attname::text from pg_attribute where attrelid = c.oid and attnum > 0
                and coalesce(p.settings -> 'attnames' ? attname, true)) end as published,
            p.settings ->> 'rowfilter' is not null as isFiltered,
            exists (select from pg_publication o where pubname <> $2 and (puballtables
                or o.oid in (select prpubid from pg_publication_rel where prrelid = any(lineage))
                or o.oid in (select refobjid from pg_depend where classid = to_regclass('pg_publication_namespace')))) as isShared,
            (select array_agg(attname::text) filter (where not to_jsonb(attnum) <@ list) || array[]::text[]
                from (select prrelid, to_jsonb(r) -> 'prattrs' as list from pg_publication_rel r where prrelid = any(lineage)) lists
                    join pg_attribute on attrelid = prrelid and attnum > 0
                where list <> 'null' having count(*) > 0) as unlisted
        from (select root, oid, min(depth) as depth from tree group by root, oid) tree join pg_class c using (oid)
            join pg_namespace n on n.oid = relnamespace left join published p on p.oid = c.oid
            cross join lateral (select c.oid || array(select relid::oid from pg_partition_ancestors(c.oid))) above(lineage)
        order by depth, c.oid
        """;

    /// <summary>The OID of the watched table, which is this table or one of its ancestors.</summary>
    public string Root { get; init; } = "";

    /// <summary>The table's OID.</summary>
    public required string Id { get; init; }

    /// <summary>The quoted name with its schema, for use in a statement.</summary>
    public required string Sql { get; init; }

    /// <summary>
    /// The name for messages and advice. It has a schema only if the search path does not find the table.
    /// </summary>
    public required string Name { get; init; }

    public required string FullName { get; init; }

    /// <summary>
    /// <c>pg_class.relkind</c>: "r" for a table, "p" for a partitioned table, "f" for a foreign table.
    /// </summary>
    public required string Kind { get; init; }

    public required bool IsPartition { get; init; }

    /// <summary>False for an UNLOGGED or temporary table, whose changes are not written to the log.</summary>
    public required bool IsLogged { get; init; }

    /// <summary>
    /// Whether the engine's role has the owner's privileges, which adding the table to a publication requires.
    /// </summary>
    public required bool IsOwned { get; init; }

    /// <summary>Whether the table is a partition whose storage is empty.</summary>
    public required bool IsEmpty { get; init; }

    /// <summary>The columns of the replica identity, which are all that the log has of a deleted row.</summary>
    public required string[] Identity { get; init; }

    /// <summary>The names of the stored generated columns.</summary>
    public required string[] Stored { get; init; }

    /// <summary>The names of the virtual generated columns.</summary>
    public required string[] Virtual { get; init; }

    /// <summary>
    /// The columns that the domain's publication carries; null if the table is not in that publication.
    /// </summary>
    public string[]? Published { get; init; }

    /// <summary>Whether the domain's publication has a row filter for the table.</summary>
    public required bool IsFiltered { get; init; }

    /// <summary>Whether the table is, or may be, in another publication too.</summary>
    public required bool IsShared { get; init; }

    /// <summary>
    /// The columns that are missing from the column list of any publication; null if no publication has a column list
    /// for the table.
    /// </summary>
    public string[]? Unlisted { get; init; }

    /// <summary>False for a partitioned table, whose rows are all in its partitions.</summary>
    public bool HoldsRows => Kind != "p";

    /// <returns>For each table's id: the table itself, followed by its partitions and inheriting tables at every depth.</returns>
    public static async Task<ILookup<string, CapturedTable>> ListAsync(
        PostgresDatabase database,
        string[] tableIds,
        string publication,
        CancellationToken cancel
    ) =>
        (await database.QueryAsync<CapturedTable>(Statement.Of(Query, tableIds, publication), cancel)).ToLookup(table =>
            table.Root
        );
}

using SyncEngine.Catalog;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>A table that is to be watched, or one of its partitions or heirs.</summary>
internal sealed class CapturedTable
{
    private const string Query = """
        with recursive tree(oid, depth) as (select $1::oid, 0 union select inhrelid, depth + 1 from pg_inherits join tree on inhparent = tree.oid),
        published as materialized (
            select format('%I.%I', schemaname, tablename)::regclass::oid as oid, to_jsonb(t) as settings from pg_publication_tables t where pubname = $2)
        select c.oid::text as id, format('%I.%I', nspname, relname) as sql, c.oid::regclass::text as name, nspname || '.' || relname as fullName,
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
        from (select oid, min(depth) as depth from tree group by oid) tree join pg_class c using (oid)
            join pg_namespace n on n.oid = relnamespace left join published p on p.oid = c.oid
            cross join lateral (select c.oid || array(select relid::oid from pg_partition_ancestors(c.oid))) above(lineage)
        order by depth, c.oid
        """;

    public required string Id { get; init; }

    /// <summary>Quoted, with its schema.</summary>
    public required string Sql { get; init; }

    /// <summary>As short as a statement takes it.</summary>
    public required string Name { get; init; }

    public required string FullName { get; init; }

    public required string Kind { get; init; }

    public required bool IsPartition { get; init; }

    public required bool IsLogged { get; init; }

    public required bool IsOwned { get; init; }

    /// <summary>Whether it is a partition that has never held a row.</summary>
    public required bool IsEmpty { get; init; }

    /// <summary>The columns that its deletes carry.</summary>
    public required string[] Identity { get; init; }

    /// <summary>Its stored generated columns.</summary>
    public required string[] Stored { get; init; }

    public required string[] Virtual { get; init; }

    /// <summary>Its columns in the domain's publication; null if it is not in that.</summary>
    public string[]? Published { get; init; }

    /// <summary>Whether that publication leaves some of its rows out.</summary>
    public required bool IsFiltered { get; init; }

    /// <summary>Whether another publication has it, or may have.</summary>
    public required bool IsShared { get; init; }

    /// <summary>The columns that some publication's column list lacks; null if none has a list.</summary>
    public string[]? Unlisted { get; init; }

    public bool HoldsRows => Kind != "p";

    /// <returns>The table itself first.</returns>
    public static Task<List<CapturedTable>> ListAsync(
        PostgresDatabase database,
        TableInfo table,
        string publication,
        CancellationToken cancel
    ) => database.QueryAsync<CapturedTable>(Statement.Of(Query, table.Id, publication), cancel);
}

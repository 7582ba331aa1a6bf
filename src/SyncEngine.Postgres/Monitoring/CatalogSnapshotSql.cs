namespace SyncEngine.Postgres.Monitoring;

/// <summary>The catalog queries of a survey. In each, <c>c</c> is a row of <c>pg_class</c>.</summary>
internal static class CatalogSnapshotSql
{
    // A checkpoint's timeline lags behind a promotion, so a primary is asked for the file that it is writing.
    public const string Origin = """
        select system_identifier::text, current_database()::text, d.oid::text, pg_postmaster_start_time(),
            case when pg_is_in_recovery()
                then greatest((pg_control_checkpoint()).timeline_id, (pg_control_recovery()).min_recovery_end_timeline)
                else ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int end
        from pg_control_system(), pg_database d where datname = current_database()
        """;

    /// <summary>For a server that has its log's functions turned off. It gives the same answer, so turning them on is no change.</summary>
    public const string CheckpointOrigin = """
        select system_identifier::text, current_database()::text, d.oid::text, pg_postmaster_start_time(),
            (pg_control_checkpoint()).timeline_id
        from pg_control_system(), pg_database d where datname = current_database()
        """;

    /// <summary>For a server that withholds its control data.</summary>
    public const string PlainOrigin = """
        select '', current_database()::text, oid::text, pg_postmaster_start_time(), 0
        from pg_database where datname = current_database()
        """;

    /// <summary>The relations that this transaction has read, through views too, with their partitions and heirs.</summary>
    public const string Relations = $"""
        {ReadTree}
        select c.oid::text, format('%s.%s', c.relnamespace::regnamespace, c.relname),
            case when pg_table_is_visible(c.oid) then c.relname::text end, {Version}, {Storage},
            case when c.relkind = 'v' then md5(pg_get_viewdef(c.oid) || {Functions}) end,
            case when c.relrowsecurity then md5(array(
                select concat_ws(' ', polpermissive, polroles, pg_get_expr(polqual, polrelid)) from pg_policy
                where polrelid = c.oid and polcmd in ('r', '*') order by 1)::text) end,
            array(select case when attisdropped then '' else attname::text end from pg_attribute
                where attrelid = c.oid and attnum > 0 and not {IsPartitionOfSurveyed} order by attnum),
            c.relispartition, {IsUnfilled}, {IsBornPartition}, {Labels}, {ValueSources},
            case when c.relkind = 'v' then pg_get_viewdef(c.oid) end
        from tree join pg_class c using (oid) where c.relkind in {Kinds} order by c.oid
        """;

    public const string HasForeignTables = "select exists (select from pg_foreign_table)";

    /// <summary>Those among <see cref="Relations"/> that are foreign tables, or have one as a partition.</summary>
    public const string ForeignTables = $"""
        {ReadTree}
        select nspname || '.' || relname from tree join pg_class c using (oid) join pg_namespace n on n.oid = relnamespace
        where c.oid in (select ftrelid from pg_foreign_table
            union select relid::oid from pg_foreign_table, pg_partition_ancestors(ftrelid))
        order by 1
        """;

    /// <summary>The version of each of some relations, and of any partition or heir that they have gained.</summary>
    public const string Versions = $"""
        select c.oid::text, {Version} from pg_class c
        where c.oid = any($1::oid[] || array(select inhrelid from pg_inherits where inhparent = any($1::oid[])))
        """;

    // The catalog is read as the snapshot sees it, and the file as it is now. A table that has been rewritten or
    // created since is empty to that snapshot.
    public const string Proof = $"""
        select relation::text, {Version},
            c.oid is not null and pg_relation_filenode(relation) is not distinct from nullif(c.relfilenode, 0),
            case when c.relrowsecurity and row_security_active(c.oid) then c.relname::text end
        from pg_locks left join pg_class c on c.oid = relation
        where {OwnLocks} and coalesce(c.relkind, 'r') in {Kinds}
        """;

    /// <summary>
    /// A materialized view that is refreshed concurrently keeps its file, and gets a new catalog row. So does a partition
    /// that was detached, changed and attached again.
    /// </summary>
    private const string Storage = """
        concat_ws(' ', c.relfilenode, case when c.relkind = 'm' then c.xmin end,
            (select string_agg(xmin::text, ' ' order by inhseqno) from pg_inherits where inhrelid = c.oid))
        """;

    /// <summary>A table has no pages on record from a truncation until it is next analyzed.</summary>
    private const string IsUnfilled = """
        coalesce(case when c.relkind in ('r', 'm') then pg_relation_size(c.oid) = 0
            or (c.relpages = 0 and c.oid in (select relation from pg_locks where mode = 'RowExclusiveLock'
                and database = (select oid from pg_database where datname = current_database()))) end, false)
        """;

    /// <summary>Attaching a table rewrites its columns' catalog rows, even in the transaction that created it.</summary>
    private const string IsBornPartition = """
        c.relispartition and exists (select from pg_attribute a, pg_type t
            where t.oid = c.reltype and attrelid = c.oid and attnum > 0 and a.xmin = t.xmin and a.cmin = t.cmin)
        """;

    /// <summary>The bodies of the users' functions that a view calls.</summary>
    private const string Functions = """
        array(select coalesce(nullif(prosrc, ''), p.xmin::text) from pg_rewrite r
            join pg_depend d on classid = 'pg_rewrite'::regclass and objid = r.oid and refclassid = 'pg_proc'::regclass
            join pg_proc p on p.oid = refobjid where ev_class = c.oid order by 1)::text
        """;

    /// <summary>Of the users' types that the columns are made of, at any depth.</summary>
    private const string Labels = $"""
        array(with recursive used(oid) as (
                select atttypid from pg_attribute where attrelid = c.oid and atttypid >= 16384 and not {IsPartitionOfSurveyed}
                union select unnest(array[typelem, typbasetype, (select rngsubtype from pg_range where rngtypid = oid)]
                    || array(select atttypid from pg_attribute where attrelid = typrelid and attnum > 0))
                from pg_type join used using (oid))
            select left(md5(label), 8) from used, unnest(
                array(select concat_ws(' ', oid, enumlabel) from pg_enum where enumtypid = used.oid)
                || array(select concat_ws(' ', used.oid, attnum, attname) from pg_attribute
                    where attrelid = (select typrelid from pg_type where oid = used.oid) and attnum > 0)
                || (select used.oid || string_agg(' ' || atttypid, '' order by attnum) from pg_attribute
                    where attrelid = (select typrelid from pg_type where oid = used.oid) and attnum > 0)) label
            where label is not null order by 1)
        """;

    /// <summary>The parsed expression names columns by number, so renaming one leaves it alone.</summary>
    private const string ValueSources = $"""
        array(select left(md5(attnum || adbin::text), 8) from pg_attribute join pg_attrdef on adrelid = attrelid and adnum = attnum
                where attrelid = c.oid and attgenerated = 'v'
            union all select left({ForeignOptions}, 8) where c.relkind = 'f' order by 1)
        """;

    /// <summary>The options of a foreign table, its server and its columns, less those of postgres_fdw that affect only speed.</summary>
    private const string ForeignOptions = """
        md5(array(select setting from pg_foreign_table join pg_foreign_server s on s.oid = ftserver,
                unnest(srvoptions || ftoptions || array(select attnum || ' ' || attfdwoptions::text from pg_attribute
                    where attrelid = ftrelid and attfdwoptions is not null)) setting
            where ftrelid = c.oid and setting !~
                '^(fetch_size|batch_size|use_remote_estimate|analyze_sampling|async_capable|keep_connections|fdw_\w+|parallel_\w+)='
            order by 1)::text)
        """;

    /// <summary>A partition has the columns of its table, so they are listed for it only if it is read without that table.</summary>
    private const string IsPartitionOfSurveyed =
        "(c.relispartition and (select inhparent from pg_inherits where inhrelid = c.oid limit 1) in (select oid from tree))";

    private const string ReadTree = $"""
        with recursive tree(oid) as (
            select relation from pg_locks where {OwnLocks}
            union select inhrelid from pg_inherits join tree on inhparent = tree.oid)
        """;

    private const string Kinds = "('r', 'p', 'v', 'm', 'f')";

    /// <summary>Lower ids are the system's own.</summary>
    private const string OwnLocks = "pid = pg_backend_pid() and locktype = 'relation' and relation >= 16384";

    /// <summary>The transactions that wrote a catalog row and replaced it. An old snapshot sees the second too.</summary>
    private const string Writers = "sum(xmin::text::int8 + xmax::text::int8)";

    // Renaming a schema, or hiding a table behind one earlier in the search path, writes none of the table's catalog rows.
    // Replicas behind one address each have their own start, so only a primary's counts.
    private const string Version = $"""
        concat_ws(' ', c.xmin, c.xmax, c.relnamespace::regnamespace, pg_table_is_visible(c.oid),
            (select {Writers} from pg_attribute where attrelid = c.oid and attnum > 0),
            case when c.relkind = 'v' then (select {Writers} from pg_rewrite where ev_class = c.oid) end,
            case when c.relkind = 'f' then {ForeignOptions} end,
            case when c.relrowsecurity then row_security_active(c.oid) end,
            case when c.relrowsecurity then (select {Writers} from pg_policy where polrelid = c.oid) end,
            case when not pg_is_in_recovery() then extract(epoch from pg_postmaster_start_time()) end)
        """;
}

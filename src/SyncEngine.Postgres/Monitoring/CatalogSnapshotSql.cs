namespace SyncEngine.Postgres.Monitoring;

/// <summary>
/// The queries that take and check a catalog snapshot. In each, <c>c</c> is a row of <c>pg_class</c>.
/// </summary>
internal static class CatalogSnapshotSql
{
    // Identifies the server and its timeline. The last checkpoint's timeline lags behind a promotion, so a primary's
    // timeline is taken from the name of its current WAL file.
    public const string Origin = """
        select system_identifier::text, current_database()::text, d.oid::text, pg_postmaster_start_time(),
            case when pg_is_in_recovery()
                then greatest((pg_control_checkpoint()).timeline_id, (pg_control_recovery()).min_recovery_end_timeline)
                else ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int end
        from pg_control_system(), pg_database d where datname = current_database()
        """;

    /// <summary>
    /// Replaces <see cref="Origin"/> where the WAL functions are turned off. It returns the same values, so turning
    /// them on later does not change the binding.
    /// </summary>
    public const string CheckpointOrigin = """
        select system_identifier::text, current_database()::text, d.oid::text, pg_postmaster_start_time(),
            (pg_control_checkpoint()).timeline_id
        from pg_control_system(), pg_database d where datname = current_database()
        """;

    /// <summary>Replaces <see cref="Origin"/> where the <c>pg_control</c> functions cannot be called.</summary>
    public const string PlainOrigin = """
        select '', current_database()::text, oid::text, pg_postmaster_start_time(), 0
        from pg_database where datname = current_database()
        """;

    /// <summary>
    /// The relations that this transaction has read, also through views, with their partitions and inheriting tables.
    /// </summary>
    public const string Relations = $"""
        {ReadTree}
        select c.oid::text, format('%s.%s', c.relnamespace::regnamespace, c.relname),
            case when pg_table_is_visible(c.oid) then c.relname::text end, {Version}, {Storage},
            case when c.relkind = 'v' then md5(pg_get_viewdef(c.oid) || {Functions}) end,
            case when c.relrowsecurity then md5(array(
                select concat_ws(' ', polpermissive, polroles, pg_get_expr(polqual, polrelid)) from pg_policy
                where polrelid = c.oid and polcmd in ('r', '*') order by 1)::text) end,
            array(select case when attisdropped then '' else attname::text end from pg_attribute
                where attrelid = c.oid and attnum > 0 and not {HasParentInSnapshot} order by attnum),
            c.relispartition, {IsUnfilled}, {IsBornPartition}, {Labels}, {ValueSources},
            case when c.relkind = 'v' then pg_get_viewdef(c.oid) end,
            array(select inhparent::text from pg_inherits where inhrelid = c.oid)
        from tree join pg_class c using (oid) where c.relkind in {Kinds} order by c.oid
        """;

    public const string HasForeignTables = "select exists (select from pg_foreign_table)";

    /// <summary>
    /// The relations in <see cref="Relations"/> that are foreign tables, or that have a foreign table as a partition.
    /// </summary>
    public const string ForeignTables = $"""
        {ReadTree}
        select nspname || '.' || relname from tree join pg_class c using (oid) join pg_namespace n on n.oid = relnamespace
        where c.oid in (select ftrelid from pg_foreign_table
            union select relid::oid from pg_foreign_table, pg_partition_ancestors(ftrelid))
        order by 1
        """;

    /// <summary>The version of each given relation, and of its current partitions and inheriting tables.</summary>
    public const string Versions = $"""
        select c.oid::text, {Version} from pg_class c
        where c.oid = any($1::oid[] || array(select inhrelid from pg_inherits where inhparent = any($1::oid[])))
        """;

    // Checks each relation that this transaction has read. pg_class shows the file as of the transaction's snapshot,
    // and pg_relation_filenode the current file. If they differ, the table was rewritten or created after the snapshot,
    // and looks empty in it.
    public const string ReadCheck = $"""
        select relation::text, {Version},
            c.oid is not null and pg_relation_filenode(relation) is not distinct from nullif(c.relfilenode, 0),
            case when c.relrowsecurity and row_security_active(c.oid) then c.relname::text end
        from pg_locks left join pg_class c on c.oid = relation
        where {OwnLocks} and coalesce(c.relkind, 'r') in {Kinds}
        """;

    /// <summary>
    /// A value that changes when a relation's rows are replaced wholesale. The file alone is not enough: a concurrent
    /// refresh of a materialized view keeps the file, as does detaching and reattaching a partition. Both write a new
    /// catalog row.
    /// </summary>
    private const string Storage = """
        concat_ws(' ', c.relfilenode, case when c.relkind = 'm' then c.xmin end,
            (select string_agg(xmin::text, ' ' order by inhseqno) from pg_inherits where inhrelid = c.oid))
        """;

    /// <summary>
    /// Whether a table is empty, or is being refilled after a truncation. <c>relpages</c> stays 0 from a truncation
    /// until the next ANALYZE.
    /// </summary>
    private const string IsUnfilled = """
        coalesce(case when c.relkind in ('r', 'm') then pg_relation_size(c.oid) = 0
            or (c.relpages = 0 and c.oid in (select relation from pg_locks where mode = 'RowExclusiveLock'
                and database = (select oid from pg_database where datname = current_database()))) end, false)
        """;

    /// <summary>
    /// Whether a table was created as a partition, and not attached later. Attaching rewrites the catalog rows of its
    /// columns, even within the transaction that created the table.
    /// </summary>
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

    /// <summary>
    /// Digests of the enum labels and composite fields of the user-defined types that the columns use, at any depth.
    /// </summary>
    private const string Labels = $"""
        array(with recursive used(oid) as (
                select atttypid from pg_attribute where attrelid = c.oid and atttypid >= 16384 and not {HasParentInSnapshot}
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

    /// <summary>
    /// Digests of the expressions of virtual generated columns, and of a foreign table's options. A parsed expression
    /// refers to columns by number, so renaming a column does not change it.
    /// </summary>
    private const string ValueSources = $"""
        array(select left(md5(attnum || adbin::text), 8) from pg_attribute join pg_attrdef on adrelid = attrelid and adnum = attnum
                where attrelid = c.oid and attgenerated = 'v'
            union all select left({ForeignOptions}, 8) where c.relkind = 'f' order by 1)
        """;

    /// <summary>
    /// The options of a foreign table, its server and its columns, except the postgres_fdw options that affect only
    /// speed.
    /// </summary>
    private const string ForeignOptions = """
        md5(array(select setting from pg_foreign_table join pg_foreign_server s on s.oid = ftserver,
                unnest(srvoptions || ftoptions || array(select attnum || ' ' || attfdwoptions::text from pg_attribute
                    where attrelid = ftrelid and attfdwoptions is not null)) setting
            where ftrelid = c.oid and setting !~
                '^(fetch_size|batch_size|use_remote_estimate|analyze_sampling|async_capable|keep_connections|fdw_\w+|parallel_\w+)='
            order by 1)::text)
        """;

    /// <summary>
    /// Whether a partition's parent is in the snapshot too. If so, the partition's columns are not listed, since they
    /// are the parent's.
    /// </summary>
    private const string HasParentInSnapshot =
        "(c.relispartition and (select inhparent from pg_inherits where inhrelid = c.oid limit 1) in (select oid from tree))";

    private const string ReadTree = $"""
        with recursive tree(oid) as (
            select relation from pg_locks where {OwnLocks}
            union select inhrelid from pg_inherits join tree on inhparent = tree.oid)
        """;

    private const string Kinds = "('r', 'p', 'v', 'm', 'f')";

    /// <summary>This session's relation locks. OIDs below 16384 belong to system catalogs.</summary>
    private const string OwnLocks = "pid = pg_backend_pid() and locktype = 'relation' and relation >= 16384";

    /// <summary>
    /// Sums the ids of the transactions that wrote (xmin) and replaced (xmax) some catalog rows. Even an old snapshot
    /// sees a new xmax.
    /// </summary>
    private const string Writers = "sum(xmin::text::int8 + xmax::text::int8)";

    // A value that changes with any migration of a relation. It includes the schema's name and the relation's
    // visibility, because renaming a schema or shadowing a table in the search path changes none of the table's catalog
    // rows. It includes the server's start time only on a primary, because replicas behind one address differ in
    // theirs.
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

using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using RelationRow = (
    string Name,
    bool IsMaterialized,
    string? View,
    string[] Ancestors,
    string OnInsert,
    string OnUpdate,
    string OnDelete,
    bool IsSetByForeignKey
);

namespace SyncEngine.Postgres;

/// <summary>Finds the tables and views that a query reads, by running it and listing the locks that it took.</summary>
internal static class PostgresDependencyFinder
{
    /// <summary>
    /// The bodies of the user-defined functions that have one of some names, or implement one of some operators.
    /// Argument defaults are appended, since they can call functions too.
    /// </summary>
    public const string Functions = """
        select proname::text, coalesce(nullif(prosrc, ''), pg_get_functiondef(p.oid))
            || coalesce(chr(10) || '; select ' || pg_get_expr(proargdefaults, 0), '')
        from pg_proc p join pg_language l on l.oid = prolang
        where (lower(proname) = any($1) or p.oid in (
                select oprcode from pg_operator o, unnest($1) symbols where o.oid >= 16384 and strpos(symbols, oprname) > 0))
            and p.oid >= 16384 and prokind = 'f' and lanname not in ('c', 'internal')
            and not exists (select from pg_depend where classid = 'pg_proc'::regclass and objid = p.oid and deptype = 'e')
        """;

    public const string VolatileFunctions = """
        select lower(proname), pronargs::int - pronargdefaults, case when provariadic = 0 then pronargs::int else 32767 end,
            case when p.oid >= 16384 and lanname in ('sql', 'plpgsql')
                and not exists (select from pg_depend where classid = 'pg_proc'::regclass and objid = p.oid and deptype = 'e') then prosrc end
        from pg_proc p join pg_language l on l.oid = prolang where lower(proname) = any($1) and prokind = 'f' and provolatile <> 'i'
        """;

    // Line breaks separate the parts, because a function's body may end in a "--" comment.
    private const string Trigger = """
        select coalesce(string_agg(prosrc || chr(10) || pg_get_triggerdef(t.oid), chr(10)), '') from pg_trigger t join pg_proc p on p.oid = tgfoid
        where tgrelid = c.oid and not tgisinternal and tgenabled in ('O', 'A') and 0 <> tgtype &
        """;

    // A partition is left out if its partitioned table is read too, since that table stands for it.
    private const string Locked = $"""
        with recursive tree(oid) as (
            select relation from pg_locks where pid = pg_backend_pid() and locktype = 'relation' and relation >= 16384
            union select inhrelid from pg_inherits join tree on inhparent = tree.oid)
        select nspname || '.' || relname, relkind = 'm', case when relkind = 'v' then pg_get_viewdef(c.oid) end,
            array(with recursive above(oid) as (
                    select inhparent from pg_inherits where inhrelid = c.oid
                    union select inhparent from pg_inherits join above on inhrelid = above.oid)
                select s.nspname || '.' || a.relname from above join pg_class a using (oid) join pg_namespace s on s.oid = a.relnamespace),
            ({Trigger} 4), ({Trigger} 16), ({Trigger} 8),
            exists (select from pg_constraint where conrelid = c.oid and confdeltype in ('n', 'd'))
        from tree join pg_class c using (oid) join pg_namespace n on n.oid = relnamespace
        where relkind in ('r', 'p', 'v', 'm', 'f')
            and not (relispartition and exists (select from pg_inherits join tree t on t.oid = inhparent where inhrelid = c.oid))
        order by 1
        """;

    public static async Task<QueryDependencies> ListAsync(SqlSession session, Statement query, CancellationToken cancel)
    {
        await session.BeginAsync(snapshot: false, cancel);
        try
        {
            List<RelationRow> rows = [];
            await session.SendAsync(
                [BatchedQuery.Ignoring(query), BatchedQuery.Into(rows, Statement.Of(Locked)), BatchedQuery.Rollback],
                cancel
            );
            return new(
                [.. rows.Where(row => row.View is null).Select(TableOf)],
                [.. from row in rows where row.View is not null select (row.Name.Split('.', 2)[1], row.View)]
            );
        }
        finally
        {
            await session.EndAsync();
        }
    }

    private static BaseTable TableOf(RelationRow row) =>
        new(row.Name)
        {
            Ancestors = row.Ancestors,
            IsMaterialized = row.IsMaterialized,
            IsSetByForeignKey = row.IsSetByForeignKey,
            Triggers = (row.OnInsert, row.OnUpdate, row.OnDelete),
        };
}

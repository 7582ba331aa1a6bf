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

/// <summary>Learns what a statement reads from the locks that it takes.</summary>
internal static class PostgresDependencies
{
    /// <summary>The code of the users' functions that have some names, or implement some operators. The defaults of their arguments count as code.</summary>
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

    // The line breaks end a comment that a function's code may end with.
    private const string Trigger = """
        select coalesce(string_agg(prosrc || chr(10) || pg_get_triggerdef(t.oid), chr(10)), '') from pg_trigger t join pg_proc p on p.oid = tgfoid
        where tgrelid = c.oid and not tgisinternal and tgenabled in ('O', 'A') and 0 <> tgtype &
        """;

    // A partition goes by its table's name, unless it is read by its own.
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

    public static async Task<Dependencies> ListAsync(SqlSession session, Statement query, CancellationToken cancel)
    {
        await session.BeginAsync(snapshot: false, cancel);
        try
        {
            List<RelationRow> rows = [];
            await session.SendAsync(
                [Query.Ignoring(query), Query.Into(rows, Statement.Of(Locked)), Query.Rollback],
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

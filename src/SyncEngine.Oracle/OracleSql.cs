namespace SyncEngine.Oracle;

/// <summary>The Oracle driver's fixed statements, kept together so that a test can parse every one.</summary>
internal static class OracleSql
{
    /// <summary>Makes sorting binary. ORDER BY has to agree with <c>&gt;</c>, or paging would skip keys.</summary>
    public const string SetUpSession =
        "alter session set nls_sort = binary nls_comp = binary nls_numeric_characters = '.,'";

    public const string ReadOnly = "set transaction read only";

    /// <summary>
    /// Names a transaction that holds a row lock. It stays open but writes no stamps, so the watermark ignores
    /// transactions of this name.
    /// </summary>
    public const string NameLockTransaction = $"set transaction name '{LockTransaction}'";

    public const string UseOwnSchema =
        """begin execute immediate 'alter session set current_schema = "' || user || '"'; end;""";

    public const string Clock = """
        select sys_extract_utc(systimestamp), extract(timezone_hour from systimestamp) * 60 + extract(timezone_minute from systimestamp), user,
            case when sys_context('userenv', 'database_role') like '% STANDBY' then 1 else 0 end from dual
        """;

    /// <summary>Identifies the database. The second column tells a primary from its standbys and clones.</summary>
    public const string Origin = $"""
        select sys_context('userenv', 'db_name') || '/' || sys_context('userenv', 'con_name') || '/' || {Home},
            sys_context('userenv', 'db_unique_name') from dual
        """;

    public const string Triggers = """
        select trigger_name,
               case when triggering_event like '%INSERT%' and trigger_type in ('BEFORE EACH ROW', 'COMPOUND', 'INSTEAD OF') then 1 else 0 end,
               case when triggering_event like '%DELETE%' then 1 else 0 end
        from all_triggers where table_owner = :p1 and table_name = :p2 and status = 'ENABLED'
        """;

    /// <summary>The expression is a LONG, which cannot be part of the union in <see cref="Indexes"/>.</summary>
    public const string IndexExpressions = """
        select 'I' || index_owner || '.' || index_name, column_position, column_expression
        from all_ind_expressions where table_owner = :p1 and table_name = :p2
        """;

    public const string OldestTransactionInCluster = $"select min(start_date) from gv$transaction where {IsNoLock}";

    public const string OldestTransaction = $"select min(start_date) from v$transaction where {IsNoLock}";

    /// <summary>
    /// Returns 0 if granted, 1 if busy, and 4 if the session already owns the lock. The lock survives commits, and ends
    /// with the session.
    /// </summary>
    public const string RequestLock =
        "begin :p3 := sys.dbms_lock.request(id => :p1, lockmode => :p2, timeout => 0, release_on_commit => false); end;";

    public const string ReleaseLock =
        "declare outcome integer; begin outcome := sys.dbms_lock.release(id => :p1); end;";

    public const string CurrentSchema = $"select {Home}, user from dual";

    public const string MayLock =
        "select count(*) from all_objects where owner = 'SYS' and object_name = 'DBMS_LOCK' and object_type = 'PACKAGE'";

    /// <summary>Above 0 if the control tables exist, or the user may create them.</summary>
    public const string MayKeepControl = $"""
        select (select count(*) from all_tables where owner = {Home} and table_name = 'DATA_SYNC_STATE')
            + (select count(*) from session_privs where privilege = 'CREATE ANY TABLE' or (privilege = 'CREATE TABLE' and user = {Home})) from dual
        """;

    public const string Tables = $"""
        select owner, object_name, case when object_type = 'VIEW' then 1 else 0 end, user,
            (select value from nls_database_parameters where parameter = 'NLS_CHARACTERSET') from all_objects
        where object_type in ('TABLE', 'VIEW') and owner in (nvl(:p1, {Home}), upper(:p1)) and upper(object_name) = upper(:p2)
        """;

    public const string Storage = """
        select object_id || ' ' || data_object_id from all_objects
        where owner = :p1 and object_name = :p2 and object_type in ('TABLE', 'VIEW')
        """;

    public const string Synonym = $"""
        select table_owner, table_name from all_synonyms
        where owner in (nvl(upper(:p1), {Home}), nvl2(:p1, null, 'PUBLIC')) and synonym_name = upper(:p2) and db_link is null
        order by case when owner = 'PUBLIC' then 1 else 0 end
        """;

    public const string TablesBehindView = """
        select distinct referenced_owner || '.' || referenced_name from all_dependencies where referenced_type = 'TABLE'
        start with owner = :p1 and name = :p2 and type = 'VIEW'
        connect by nocycle owner = prior referenced_owner and name = prior referenced_name and type = prior referenced_type
        """;

    public const string TableNames =
        $"select object_name from all_objects where object_type in ('TABLE', 'VIEW') and owner = nvl(upper(:p1), {Home}) order by object_name";

    public const string Schemas = "select username from all_users where username = upper(:p1)";

    public const string IndexNames =
        $"select index_name from all_indexes where owner = nvl(:p1, {Home}) and index_name like upper(:p2)";

    public const string OwnTables = $"""
        select owner, table_name, cast(null as varchar2(1)), cast(null as varchar2(1)) from all_tables
        where owner = nvl(upper(:p1), {Home}) and temporary = 'N' and secondary = 'N' and nested = 'NO' and dropped = 'NO' and nvl(iot_type, 'IOT') = 'IOT'
        order by table_name
        """;

    public const string AllTables = """
        select t.owner, t.table_name, to_char(o.object_id) from all_tables t
            join all_objects o on o.owner = t.owner and o.object_name = t.table_name and o.object_type = 'TABLE'
        where t.owner not in (select username from all_users where oracle_maintained = 'Y')
            and t.temporary = 'N' and t.secondary = 'N' and t.nested = 'NO' and t.dropped = 'NO' and nvl(t.iot_type, 'IOT') = 'IOT'
        order by t.owner, t.table_name
        """;

    public const string Columns = """
        select c.column_name, c.data_type, case when c.char_length > 0 then c.char_length else c.data_length end, c.data_precision, c.data_scale, c.char_used, c.nullable,
            case when c.default_length > 0 or c.identity_column = 'YES' then 1 else 0 end,
            case when (c.virtual_column = 'YES' and c.data_type <> 'XMLTYPE') or i.generation_type = 'ALWAYS' then 1 else 0 end,
            case when c.collation not in ('USING_NLS_COMP', 'BINARY') then c.collation end
        from all_tab_cols c left join all_tab_identity_cols i on i.owner = c.owner and i.table_name = c.table_name and i.column_name = c.column_name
        where c.owner = :p1 and c.table_name = :p2 and c.user_generated = 'YES' and c.hidden_column = 'NO' order by c.column_id
        """;

    /// <summary>
    /// Lists key constraints as well as indexes, because a key may be enforced through an index that is not unique.
    /// </summary>
    public const string Indexes = """
        select 'C' || k.constraint_name, c.column_name, 1, case when k.constraint_type = 'P' then 1 else 0 end, c.position
        from all_constraints k join all_cons_columns c on c.owner = k.owner and c.constraint_name = k.constraint_name
        where k.owner = :p1 and k.table_name = :p2 and k.constraint_type in ('P', 'U') and k.status = 'ENABLED'
        union all
        select 'I' || i.owner || '.' || i.index_name, c.column_name, case when i.uniqueness = 'UNIQUE' then 1 else 0 end, 0, c.column_position
        from all_indexes i join all_ind_columns c on c.index_owner = i.owner and c.index_name = i.index_name
        where i.table_owner = :p1 and i.table_name = :p2
        order by 1, 5
        """;

    public const string Rights = """
        select privilege from all_tab_privs
        where table_schema = :p1 and table_name = :p2 and (grantee in (user, 'PUBLIC') or grantee in (select role from session_roles))
        union all select replace(privilege, ' ANY TABLE') from session_privs where privilege like '% ANY TABLE'
        """;

    public const string ForeignKeys = """
        select k.owner, k.table_name, k.constraint_name, p.owner, p.table_name, c.column_name, p.column_name, k.delete_rule,
               case when k.deferrable = 'DEFERRABLE' then 1 else 0 end
        from all_constraints k
            join all_cons_columns c on c.owner = k.owner and c.constraint_name = k.constraint_name
            join all_cons_columns p on p.owner = k.r_owner and p.constraint_name = k.r_constraint_name and p.position = c.position
        where k.constraint_type = 'R' and k.owner not in (select username from all_users where oracle_maintained = 'Y')
        order by k.owner, k.table_name, k.constraint_name, c.position
        """;

    public const string ControlColumns =
        $"select table_name, column_name from all_tab_columns where owner = {Home} and table_name like 'DATA_SYNC_%'";

    private const string LockTransaction = "syncengine lock";

    private const string IsNoLock = $"name is null or name <> '{LockTransaction}'";

    private const string Home = "sys_context('userenv', 'current_schema')";
}

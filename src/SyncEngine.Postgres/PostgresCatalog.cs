using Npgsql;
using SyncEngine.Catalog;
using SyncEngine.Faults;
using SyncEngine.Postgres.Values;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using ColumnRow = (
    string Table,
    string Name,
    long Type,
    int Modifier,
    string TypeName,
    bool IsRequired,
    bool HasDefault,
    bool IsGenerated,
    bool IsFixed,
    string? Collation,
    string Number
);
using ForeignKeyRow = (
    string Schema,
    string Table,
    string ParentSchema,
    string Parent,
    string[] Columns,
    string[] ParentColumns,
    string OnDelete,
    bool ActsOnUpdate,
    bool IsDeferrable
);
using IndexRow = (string Table, string[] Columns, bool IsUnique, bool IsImmediate, bool IsPrimary, bool IsSpecial);
using TableRow = (
    string Oid,
    string Schema,
    string Name,
    bool IsView,
    bool TakesCopy,
    bool IsPoliced,
    string[] Rights,
    string[] Grants,
    string[] Relatives,
    bool SharesRows,
    string[] InheritedBy
);
using UniqueRow = (
    string Name,
    string[] Columns,
    string Expressions,
    string? Condition,
    bool IsDeferrable,
    bool MatchesNulls
);

namespace SyncEngine.Postgres;

/// <summary>Reads tables, columns, keys, triggers and functions from PostgreSQL's system catalogs.</summary>
/// <param name="defaultSchema">The connection's <c>Schema</c>, which is first on its search path.</param>
internal sealed class PostgresCatalog(SqlDialect dialect, string? defaultSchema) : ISqlCatalog
{
    private const string InScope =
        "case when $1 is null then pg_table_is_visible(c.oid) else lower(n.nspname) = lower($1) end";
    private const string IsNamed = "lower(c.relname) in (select lower(name) from unnest($2::text[]) name)";

    public const string Relations =
        $"pg_class c join pg_namespace n on n.oid = c.relnamespace where c.relkind in ('r', 'p', 'v', 'm', 'f') and {InScope}";

    // The arrays are the privileges that the role lacks, the GRANT for each, and the related tables:
    // partitions, their ancestors, and views that can be written through.
    private const string Tables = $"""
        select t.oid::text, nspname::text, relname::text, relkind in ('v', 'f'),
            relkind in ('r', 'p') and not relhasrules and not relrowsecurity, row_security_active(t.oid), lacks.rights, lacks.grants,
            array(select relname::text from pg_class where oid <> t.oid and oid = any(array(
                select relid from pg_partition_tree(t.oid) union select relid from pg_partition_ancestors(t.oid)
                union select oid from ({RelatedViews}) kin))),
            relispartition or (relkind = 'r' and exists (select from pg_inherits where inhparent = t.oid)),
            case when relkind = 'r' and relhassubclass then array(
                with recursive heir(oid) as (select t.oid union select inhrelid from pg_inherits join heir on inhparent = heir.oid)
                select oid::text from heir where oid <> t.oid) else array[]::text[] end
        from (select c.*, n.nspname from {Relations} and {IsNamed}) t,
            format('ON %I.%I TO %I;', nspname, relname, current_user) on_table,
            lateral (
                select coalesce(array_agg(name order by n), array[]::text[]) as rights,
                    coalesce(array_agg(fix order by n), array[]::text[]) as grants
                from (values
                    (1, 'SELECT', has_schema_privilege(relnamespace, 'usage'),
                        format('GRANT USAGE ON SCHEMA %I TO %I;', nspname, current_user)),
                    (2, 'SELECT', has_table_privilege(t.oid, 'select'), 'GRANT SELECT ' || on_table),
                    (3, 'INSERT', has_any_column_privilege(t.oid, 'insert'), 'GRANT INSERT ' || on_table),
                    (4, 'UPDATE', has_any_column_privilege(t.oid, 'update'), 'GRANT UPDATE ' || on_table),
                    (5, 'DELETE', has_table_privilege(t.oid, 'delete'), 'GRANT DELETE ' || on_table),
                    (6, 'TEMPORARY', has_database_privilege(current_database(), 'temporary'),
                        format('GRANT TEMPORARY ON DATABASE %I TO %I;', current_database(), current_user))
                ) needs(n, name, is_held, fix) where not is_held) lacks
        """;

    private const string Named = $"select c.oid from {Relations} and {IsNamed}";

    private const string Columns = $"""
        select attrelid::text, attname::text, atttypid::int8, atttypmod, format_type(atttypid, atttypmod), attnotnull or t.typnotnull,
            atthasdef or attidentity <> '' or t.typdefault is not null, attgenerated <> '', attidentity = 'a',
            (select oid::regcollation::text from pg_collation where oid = attcollation and collname <> 'default'), attnum::text
        from pg_attribute join pg_type t on t.oid = atttypid where attrelid = any(array({Named})) and attnum > 0 and not attisdropped order by pg_attribute.attnum
        """;

    private const string Indexes = $"""
        select indrelid::text, array(select coalesce(a.attname::text, '') from unnest(indkey) with ordinality k(attnum, n)
                     left join pg_attribute a on a.attrelid = indrelid and a.attnum = k.attnum where k.n <= indnkeyatts order by k.n),
            indisunique and indpred is null, indimmediate, indisprimary,
            indpred is not null or (select amname from pg_am where oid = (select relam from pg_class where oid = indexrelid)) <> 'btree'
        from pg_index where indrelid = any(array({Named})) and indisvalid order by indexrelid
        """;

    private const string ForeignKeys = """
        select cn.nspname::text, c.relname::text, pn.nspname::text, p.relname::text,
            array(select attname::text from unnest(conkey) with ordinality k(attnum, n) join pg_attribute using (attnum) where attrelid = conrelid order by n),
            array(select attname::text from unnest(confkey) with ordinality k(attnum, n) join pg_attribute using (attnum) where attrelid = confrelid order by n),
            confdeltype::text, confupdtype in ('c', 'n', 'd'), condeferrable
        from pg_constraint join pg_class c on c.oid = conrelid join pg_namespace cn on cn.oid = c.relnamespace
            join pg_class p on p.oid = confrelid join pg_namespace pn on pn.oid = p.relnamespace
        where contype = 'f' and conparentid = 0 order by 1, 2, conname
        """;

    /// <summary>
    /// The relations that are connected to relation <c>t</c> through single-table views. A write to one of them may
    /// reach the same rows.
    /// </summary>
    private const string RelatedViews = """
        with recursive kin(oid) as (
            select t.oid union
            select unnest(array[r.ev_class] || base.oids) from kin,
                lateral (select ev_class from pg_depend join pg_rewrite on pg_rewrite.oid = objid
                    where refclassid = 'pg_class'::regclass and refobjid = kin.oid and classid = 'pg_rewrite'::regclass
                    union select kin.oid) near
                join pg_rewrite r using (ev_class) join pg_class v on v.oid = r.ev_class and v.relkind = 'v' and r.ev_type = '1',
                lateral (select array_agg(distinct refobjid) as oids from pg_depend
                    where classid = 'pg_rewrite'::regclass and objid = r.oid and refclassid = 'pg_class'::regclass and refobjid <> r.ev_class) base
            where cardinality(base.oids) = 1)
        select oid from kin
        """;

    private const string UniqueRules = """
        select indexrelid::regclass::text, array(select attname::text from pg_attribute where attrelid = indrelid and attnum = any(indkey[0:indnkeyatts - 1])),
               coalesce(pg_get_expr(indexprs, indrelid), ''), pg_get_expr(indpred, indrelid), not indimmediate,
               coalesce((to_jsonb(i) ->> 'indnullsnotdistinct')::bool, false)
        from pg_index i where (indisunique or indisexclusion) and (indrelid = $1::oid or (
            indrelid in (select relid from pg_partition_tree($1::oid)) and not exists (select from pg_inherits where inhrelid = indexrelid)))
        """;

    private const string UsersTables = $"""
        select nspname::text, relname::text, top.schema, top.name from (select c.*, n.nspname from {Relations}) t
            left join lateral (
                select nspname::text as schema, relname::text as name from pg_class r join pg_namespace s on s.oid = r.relnamespace
                where t.relispartition and r.oid = pg_partition_root(t.oid)) top on true
        where relkind in ('r', 'p') and nspname <> 'pg_catalog' and relpersistence <> 't'
            and not exists (select from pg_depend where classid = 'pg_class'::regclass and objid = t.oid and deptype = 'e')
        order by 2
        """;

    private const string EveryTable = """
        select nspname::text, relname::text, c.oid::text from pg_class c join pg_namespace n on n.oid = relnamespace
        where relkind in ('r', 'p') and not relispartition and relpersistence <> 't' and nspname not in ('pg_catalog', 'information_schema')
            and not exists (select from pg_depend where deptype = 'e' and (classid, objid) = ('pg_class'::regclass, c.oid))
        order by 1, 2
        """;

    private const string UsersTriggers = """
        select distinct tgname::text, tgtype & 5 = 5 and tgtype & 66 <> 0, tgtype & 8 <> 0 from pg_trigger
        where (tgrelid = $1::oid or tgrelid in (select relid from pg_partition_tree($1::oid))) and not tgisinternal and tgenabled <> 'D'
        """;

    private readonly PostgresTypes _types = new();

    public Statement ControlColumns { get; } =
        Statement.Of(
            $"select c.relname::text, a.attname::text from pg_attribute a, {Relations} and c.relname like 'data\\_sync\\_%' and a.attrelid = c.oid and a.attnum > 0",
            defaultSchema
        );

    public async Task<IReadOnlyList<TableInfo>> FindTablesAsync(
        SqlSession session,
        TableName name,
        CancellationToken cancel
    )
    {
        IReadOnlyList<TableInfo> found = await FindManyAsync(session, name.Schema, [name.Name], cancel);
        return found.Count == 0 && name.Schema is null && defaultSchema is not null
            ? await FindInAsync(session, schema: null, [name.Name], cancel)
            : found;
    }

    public Task<IReadOnlyList<TableInfo>> FindManyAsync(
        SqlSession session,
        string? schema,
        string[] names,
        CancellationToken cancel
    ) => FindInAsync(session, schema ?? defaultSchema, names, cancel);

    public async Task<IReadOnlyList<string>> ListTablesAsync(
        SqlSession session,
        string? schema,
        CancellationToken cancel
    )
    {
        const string Names = $"select c.relname::text from {Relations} and n.nspname <> 'pg_catalog' order by 1";
        return await session.QueryAsync<string>(Statement.Of(Names, schema), cancel);
    }

    public async Task<IReadOnlyList<ForeignKey>> ListForeignKeysAsync(SqlSession session, CancellationToken cancel)
    {
        List<ForeignKeyRow> keys = await session.QueryAsync<ForeignKeyRow>(Statement.Of(ForeignKeys), cancel);
        return keys.ConvertAll(key => new ForeignKey(
            new(key.Schema, key.Table),
            key.Columns,
            new(key.ParentSchema, key.Parent),
            key.ParentColumns
        )
        {
            Cascades = key.OnDelete == "c",
            Detaches = key.OnDelete is "n" or "d",
            ActsOnUpdate = key.ActsOnUpdate,
            IsDeferrable = key.IsDeferrable,
        });
    }

    public Statement OwnTables(string? schema) => Statement.Of(UsersTables, schema ?? defaultSchema);

    public Statement AllTables { get; } = Statement.Of(EveryTable);

    public Statement Schemas { get; } =
        Statement.Of("select coalesce($1, current_schema()::text, 'public'), null::text", defaultSchema);

    public Statement Triggers(TableInfo table) => Statement.Of(UsersTriggers, table.Id);

    public async Task<IReadOnlyList<UniqueRule>> ListUniqueRulesAsync(
        SqlSession session,
        TableInfo table,
        CancellationToken cancel
    )
    {
        List<UniqueRow> rules = await session.QueryAsync<UniqueRow>(Statement.Of(UniqueRules, table.Id), cancel);
        return rules.ConvertAll(rule => new UniqueRule(rule.Name, rule.Columns, rule.Expressions)
        {
            Condition = rule.Condition,
            IsDeferrable = rule.IsDeferrable,
            MatchesNulls = rule.MatchesNulls,
        });
    }

    public async Task<IReadOnlyList<Column>> DescribeAsync(
        SqlSession session,
        Statement query,
        CancellationToken cancel
    )
    {
        var fields = await session.DescribeAsync(query, reader => FieldsOf((NpgsqlDataReader)reader), cancel);
        List<Column> columns = [];
        foreach ((string name, uint type) in fields)
            columns.Add(new(name, await _types.ResolveAsync(session, type, -1, cancel)));
        return columns;
    }

    public Task<IReadOnlyList<ColumnOrigin?>> FindOriginsAsync(
        SqlSession session,
        Statement query,
        IReadOnlyList<string> columns,
        CancellationToken cancel
    ) => ColumnOriginFinder.FindAsync(session, query, columns, cancel);

    public Task<QueryDependencies> ListDependenciesAsync(
        SqlSession session,
        Statement query,
        CancellationToken cancel
    ) =>
        LockWait.RetryAsync(
            () => PostgresDependencyFinder.ListAsync(session, query, cancel),
            session.Database.Context.Time,
            cancel
        );

    public async Task<IReadOnlyList<(string Name, string Body)>> FindFunctionsAsync(
        SqlSession session,
        IReadOnlyList<string> names,
        CancellationToken cancel
    ) =>
        await session.QueryAsync<(string, string)>(
            Statement.Of(PostgresDependencyFinder.Functions, [names.ToArray()]),
            cancel
        );

    public async Task<IReadOnlyList<VolatileFunction>> FindVolatileFunctionsAsync(
        SqlSession session,
        IReadOnlyList<string> names,
        CancellationToken cancel
    )
    {
        var query = Statement.Of(PostgresDependencyFinder.VolatileFunctions, [names.ToArray()]);
        var rows = await session.QueryAsync<(string Name, int Least, int Most, string? Sql)>(query, cancel);
        return rows.ConvertAll(row => new VolatileFunction(row.Name, row.Least, row.Most, row.Sql));
    }

    private static List<(string Name, uint Type)> FieldsOf(NpgsqlDataReader reader) =>
        [.. Enumerable.Range(0, reader.FieldCount).Select(i => (reader.GetName(i), reader.GetDataTypeOID(i)))];

    /// <param name="schema">Null for the search path.</param>
    private async Task<IReadOnlyList<TableInfo>> FindInAsync(
        SqlSession session,
        string? schema,
        string[] names,
        CancellationToken cancel
    )
    {
        (List<TableRow> found, List<ColumnRow> columns, List<IndexRow> indexes) = ([], [], []);
        await session.SendAsync(
            [
                BatchedQuery.Into(found, Statement.Of(Tables, schema, names)),
                BatchedQuery.Into(columns, Statement.Of(Columns, schema, names)),
                BatchedQuery.Into(indexes, Statement.Of(Indexes, schema, names)),
            ],
            cancel
        );
        ILookup<string, ColumnRow> columnsOf = columns.ToLookup(column => column.Table);
        ILookup<string, IndexRow> indexesOf = indexes.ToLookup(index => index.Table);
        List<TableInfo> tables = [];
        foreach (TableRow table in found)
            tables.Add(
                await DescribeTableAsync(session, table, [.. columnsOf[table.Oid]], [.. indexesOf[table.Oid]], cancel)
            );
        return tables;
    }

    private async Task<TableInfo> DescribeTableAsync(
        SqlSession session,
        TableRow table,
        List<ColumnRow> columnRows,
        List<IndexRow> indexes,
        CancellationToken cancel
    )
    {
        List<Column> columns = [];
        foreach (ColumnRow column in columnRows)
        {
            ColumnType type = await _types.ResolveAsync(session, column.Type, column.Modifier, cancel);
            columns.Add(
                new(column.Name, type with { Name = column.TypeName })
                {
                    IsNullable = !column.IsRequired,
                    HasDefault = column.HasDefault,
                    IsGenerated = column.IsGenerated,
                    IsFixed = column.IsFixed,
                    Collation = column.Collation,
                }
            );
        }

        return new(table.Schema, table.Name, $"{dialect.Quote(table.Schema)}.{dialect.Quote(table.Name)}", columns)
        {
            Id = table.Oid,
            IsView = table.IsView,
            HasRowSecurity = table.IsPoliced,
            Relatives = table.Relatives,
            SharesRows = table.SharesRows,
            InheritedBy = table.InheritedBy,
            ColumnIds = columnRows.ToDictionary(column => column.Name, column => column.Number),
            TakesBulkInserts = table.TakesCopy,
            Indexes = indexes.ConvertAll(index => new TableIndex(
                index.Columns,
                index.IsUnique && index.IsImmediate,
                index.IsPrimary
            )
            {
                IsUniqueAtCommit = index.IsUnique,
                IsSpecial = index.IsSpecial,
            }),
            MissingRights = table
                .Rights.Zip(table.Grants)
                .GroupBy(lack => lack.First, lack => lack.Second)
                .ToDictionary(right => right.Key, grants => string.Join(' ', grants)),
        };
    }
}

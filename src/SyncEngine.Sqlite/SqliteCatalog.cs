using System.Text.RegularExpressions;
using Microsoft.Data.Sqlite;
using SQLitePCL;
using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using ColumnRow = (string Name, string Type, bool IsRequired, bool HasDefault, int KeyPosition, bool IsHidden);

namespace SyncEngine.Sqlite;

/// <summary>Reads tables, columns, keys and triggers from SQLite's schema table and pragmas.</summary>
internal sealed partial class SqliteCatalog(SqlDialect dialect) : ISqlCatalog
{
    private const string Tables = """
        select name, type = 'view', coalesce(sql, '') from sqlite_schema
        where type in ('table', 'view') and name = $p1 collate nocase
        """;

    private const string TableNames = "select name from sqlite_schema where type in ('table', 'view') order by name";

    private const string Columns = """
        select name, type, "notnull", dflt_value is not null, pk, hidden from pragma_table_xinfo($p1) where hidden <> 1
        """;

    private const string Indexes = """
        select i.name, i."unique" and not i.partial, i.partial, coalesce(c.name, '')
        from pragma_index_list($p1) i, pragma_index_info(i.name) c order by i.seq, c.seqno
        """;

    private const string UniqueParts = """
        select i.name, coalesce(s.sql, ''), c.name from pragma_index_list($p1) i join pragma_index_info(i.name) c
        left join sqlite_schema s on s.type = 'index' and s.name = i.name where i."unique"
        """;

    // The second column is always 0, because a SQLite trigger cannot set a column of the row that is being inserted.
    private const string UsersTriggers = $"""
        select name, 0, {SqliteSchemaText.EventFunction}(sql) = 'delete'
        from sqlite_schema where type = 'trigger' and tbl_name = $p1 collate nocase
        """;

    private const string ForeignKeys = """
        select t.name, f.id, p.name, f."from",
            coalesce(f."to", (select name from pragma_table_info(p.name) where pk = f.seq + 1), ''), f.on_delete,
            f.on_update not in ('NO ACTION', 'RESTRICT')
        from sqlite_schema t, pragma_foreign_key_list(t.name) f
            join sqlite_schema p on p.type = 'table' and p.name = f."table" collate nocase
        where t.type = 'table' order by t.name, f.id, f.seq
        """;

    public Statement ControlColumns { get; } =
        Statement.Of(
            "select t.name, c.name from sqlite_schema t, pragma_table_info(t.name) c where t.type = 'table' and t.name like 'data_sync_%'"
        );

    public async Task<IReadOnlyList<TableInfo>> FindTablesAsync(
        SqlSession session,
        TableName name,
        CancellationToken cancel
    )
    {
        var tables = await session.QueryAsync<(string Name, bool IsView, string Sql)>(
            Statement.Of(Tables, name.Name),
            cancel
        );
        if (tables is not [var table])
            return [];

        List<ColumnRow> columns = await session.QueryAsync<ColumnRow>(Statement.Of(Columns, table.Name), cancel);
        string[] key =
        [
            .. columns
                .Where(column => column.KeyPosition > 0)
                .OrderBy(column => column.KeyPosition)
                .Select(column => column.Name),
        ];
        List<TableIndex> indexes = await ListIndexesAsync(session, table.Name, cancel);
        if (key.Length > 0)
            indexes.Insert(0, new(key, IsUnique: true, IsPrimary: true));

        List<Column> described = columns.ConvertAll(column =>
            ColumnOf(column, isOnlyKey: key.SequenceEqual([column.Name]))
        );
        return
        [
            new(null, table.Name, dialect.Quote(table.Name), described)
            {
                IsView = table.IsView,
                ResolvesConflicts = SqliteSchemaText.ResolvesConflicts(table.Sql),
                Indexes = indexes,
            },
        ];
    }

    public async Task<IReadOnlyList<string>> ListTablesAsync(
        SqlSession session,
        string? schema,
        CancellationToken cancel
    ) => await session.QueryAsync<string>(Statement.Of(TableNames), cancel);

    public async Task<IReadOnlyList<ForeignKey>> ListForeignKeysAsync(SqlSession session, CancellationToken cancel)
    {
        var pairs = await session.QueryAsync<(
            string Child,
            long Id,
            string Parent,
            string From,
            string To,
            string OnDelete,
            bool ActsOnUpdate
        )>(Statement.Of(ForeignKeys), cancel);
        return
        [
            .. pairs
                .GroupBy(pair => (pair.Child, pair.Id, pair.Parent))
                .Select(key => new ForeignKey(
                    new(null, key.Key.Child),
                    [.. key.Select(pair => pair.From)],
                    new(null, key.Key.Parent),
                    [.. key.Select(pair => pair.To)]
                )
                {
                    Cascades = key.First().OnDelete == "CASCADE",
                    Detaches = key.First().OnDelete.StartsWith("SET", StringComparison.Ordinal),
                    ActsOnUpdate = key.First().ActsOnUpdate,
                    IsDeferrable = true,
                }),
        ];
    }

    public Statement OwnTables(string? schema) =>
        Statement.Of(
            "select null, name, null, null from pragma_table_list where schema = 'main' and type = 'table' and name not like 'sqlite!_%' escape '!' order by name"
        );

    /// <summary>A table has no id: its root page changes with VACUUM, and is used again after a drop.</summary>
    public Statement AllTables { get; } =
        Statement.Of(
            "select null, name, null from pragma_table_list where schema = 'main' and type = 'table' and name not like 'sqlite!_%' escape '!' order by name"
        );

    public Statement Schemas { get; } = Statement.Of("select null, null");

    public Statement Triggers(TableInfo table) => Statement.Of(UsersTriggers, table.Name);

    public async Task<IReadOnlyList<UniqueRule>> ListUniqueRulesAsync(
        SqlSession session,
        TableInfo table,
        CancellationToken cancel
    )
    {
        var parts = await session.QueryAsync<(string Index, string Sql, string? Column)>(
            Statement.Of(UniqueParts, table.Name),
            cancel
        );
        return
        [
            .. from index in parts.GroupBy(part => (part.Index, part.Sql), part => part.Column)
            let text = SqliteSchemaText.PartsOf(index.Key.Sql)
            select new UniqueRule(index.Key.Index, [.. index.OfType<string>()], index.Contains(null) ? text.Parts : "")
            {
                Condition = text.Condition,
            },
        ];
    }

    // The provider reports a type even for a column that declares none, so the declared type is read from SQLite
    // itself.
    public Task<IReadOnlyList<Column>> DescribeAsync(SqlSession session, Statement query, CancellationToken cancel) =>
        session.DescribeAsync<IReadOnlyList<Column>>(
            query,
            reader => [.. Enumerable.Range(0, reader.FieldCount).Select(i => ColumnOf((SqliteDataReader)reader, i))],
            cancel
        );

    public Task<IReadOnlyList<ColumnOrigin?>> FindOriginsAsync(
        SqlSession session,
        Statement query,
        IReadOnlyList<string> columns,
        CancellationToken cancel
    ) =>
        session.DescribeAsync<IReadOnlyList<ColumnOrigin?>>(
            query,
            reader => [.. columns.Select(name => OriginOf((SqliteDataReader)reader, name))],
            cancel
        );

    public Task<QueryDependencies> ListDependenciesAsync(
        SqlSession session,
        Statement query,
        CancellationToken cancel
    ) => SqliteDependencyFinder.ListAsync(session, query, cancel);

    /// <summary>Always empty: a SQLite database cannot store functions.</summary>
    public Task<IReadOnlyList<(string Name, string Body)>> FindFunctionsAsync(
        SqlSession session,
        IReadOnlyList<string> names,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<(string, string)>>([]);

    /// <summary>
    /// Always empty: <see cref="ClockFinder"/> finds the built-in functions for the time and random values.
    /// </summary>
    public Task<IReadOnlyList<VolatileFunction>> FindVolatileFunctionsAsync(
        SqlSession session,
        IReadOnlyList<string> names,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<VolatileFunction>>([]);

    private static ColumnOrigin? OriginOf(SqliteDataReader reader, string name)
    {
        int ordinal = reader.GetOrdinal(name);
        string? table = raw.sqlite3_column_table_name(reader.Handle, ordinal).utf8_to_string();
        string? column = raw.sqlite3_column_origin_name(reader.Handle, ordinal).utf8_to_string();
        return table is null || column is null ? null : new(new(null, table), column);
    }

    private static Column ColumnOf(SqliteDataReader reader, int ordinal)
    {
        string? declared = raw.sqlite3_column_decltype(reader.Handle, ordinal).utf8_to_string();
        return new(RepeatMark().Replace(reader.GetName(ordinal), ""), SqliteDialect.TypeOf(declared));
    }

    private static Column ColumnOf(ColumnRow column, bool isOnlyKey)
    {
        bool isRowId = isOnlyKey && column.Type.Equals("integer", StringComparison.OrdinalIgnoreCase);
        return new(column.Name, SqliteDialect.TypeOf(column.Type))
        {
            IsNullable = !column.IsRequired && !isRowId,
            HasDefault = column.HasDefault || isRowId,
            IsGenerated = column.IsHidden,
        };
    }

    private static async Task<List<TableIndex>> ListIndexesAsync(
        SqlSession session,
        string table,
        CancellationToken cancel
    )
    {
        var parts = await session.QueryAsync<(string Index, bool IsUnique, bool IsPartial, string Column)>(
            Statement.Of(Indexes, table),
            cancel
        );
        return
        [
            .. parts
                .GroupBy(part => (part.Index, part.IsUnique, part.IsPartial), part => part.Column)
                .Select(index => new TableIndex([.. index], index.Key.IsUnique, IsPrimary: false)
                {
                    IsSpecial = index.Key.IsPartial,
                }),
        ];
    }

    /// <summary>The suffix that SQLite adds to a repeated column name, as in <c>id:1</c>.</summary>
    [GeneratedRegex(":[0-9]+$")]
    private static partial Regex RepeatMark();
}

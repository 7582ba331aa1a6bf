using System.Data;
using System.Data.Common;
using System.Globalization;
using SyncEngine.Catalog;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using ColumnRow = (
    string Name,
    string Type,
    int? Length,
    int? Precision,
    int? Scale,
    string? LengthUnit,
    string Nullable,
    bool HasDefault,
    bool IsGenerated,
    string? Collation
);
using ForeignKeyRow = (
    string Owner,
    string Table,
    string Name,
    string ParentOwner,
    string Parent,
    string Column,
    string ParentColumn,
    string DeleteRule,
    bool IsDeferrable
);
using TableRow = (string Owner, string Name, bool IsView, string User, string Charset);

namespace SyncEngine.Oracle;

/// <summary>Reads tables, columns, keys and triggers from Oracle's data dictionary.</summary>
internal sealed class OracleCatalog(SqlDialect dialect) : ISqlCatalog
{
    /// <summary>The scale that the server reports for a NUMBER which declares none.</summary>
    private const int NoScale = 127;

    /// <summary>The most synonyms to follow. A synonym may refer to another synonym, even in a cycle.</summary>
    private const int MaxSynonyms = 8;

    private static readonly string[] TablePrivileges = ["SELECT", "INSERT", "UPDATE", "DELETE"];

    public Statement ControlColumns { get; } = Statement.Of(OracleSql.ControlColumns);

    public async Task<IReadOnlyList<TableInfo>> FindTablesAsync(
        SqlSession session,
        TableName name,
        CancellationToken cancel
    )
    {
        List<TableRow> found = await session.QueryAsync<TableRow>(
            Statement.Of(OracleSql.Tables, name.Schema, name.Name),
            cancel
        );
        bool isSynonym = found.Count == 0;
        if (isSynonym)
            found = await FollowSynonymAsync(session, name, cancel);

        List<TableInfo> tables = [];
        foreach (TableRow table in found)
            tables.Add(
                await DescribeTableAsync(session, table, cancel) with
                {
                    Synonym = isSynonym ? name.Name : null,
                }
            );
        return tables;
    }

    public async Task<IReadOnlyList<string>> ListTablesAsync(
        SqlSession session,
        string? schema,
        CancellationToken cancel
    ) => await session.QueryAsync<string>(Statement.Of(OracleSql.TableNames, schema), cancel);

    public Statement AllTables { get; } = Statement.Of(OracleSql.AllTables);

    public Statement Schemas { get; } = Statement.Of(OracleSql.CurrentSchema);

    public Statement OwnTables(string? schema) => Statement.Of(OracleSql.OwnTables, schema);

    public async Task<IReadOnlyList<ForeignKey>> ListForeignKeysAsync(SqlSession session, CancellationToken cancel)
    {
        List<ForeignKeyRow> pairs = await session.QueryAsync<ForeignKeyRow>(
            Statement.Of(OracleSql.ForeignKeys),
            cancel
        );
        return
        [
            .. pairs
                .GroupBy(pair =>
                    (
                        Child: new TableName(pair.Owner, pair.Table),
                        pair.Name,
                        Parent: new TableName(pair.ParentOwner, pair.Parent)
                    )
                )
                .Select(key => new ForeignKey(
                    key.Key.Child,
                    [.. key.Select(pair => pair.Column)],
                    key.Key.Parent,
                    [.. key.Select(pair => pair.ParentColumn)]
                )
                {
                    Cascades = key.First().DeleteRule == "CASCADE",
                    Detaches = key.First().DeleteRule == "SET NULL",
                    IsDeferrable = key.First().IsDeferrable,
                }),
        ];
    }

    public Statement Triggers(TableInfo table) => Statement.Of(OracleSql.Triggers, table.Schema, table.Name);

    /// <summary>
    /// In Oracle, two rows with the same values conflict even if some of those are NULL, unless all of them are.
    /// </summary>
    public async Task<IReadOnlyList<UniqueRule>> ListUniqueRulesAsync(
        SqlSession session,
        TableInfo table,
        CancellationToken cancel
    )
    {
        List<IndexPart> parts = await ListIndexPartsAsync(session, table.Schema, table.Name, cancel);
        return
        [
            .. from index in parts.Where(part => part.IsUnique).GroupBy(part => part.Index)
            select new UniqueRule(
                index.Key[1..],
                [.. index.Select(part => part.Column)],
                string.Join(", ", index.Select(part => part.Expression).OfType<string>())
            )
            {
                MatchesNulls = index.Count() > 1,
            },
        ];
    }

    public Task<IReadOnlyList<Column>> DescribeAsync(SqlSession session, Statement query, CancellationToken cancel) =>
        session.DescribeAsync<IReadOnlyList<Column>>(
            query,
            reader => [.. reader.GetSchemaTable()!.Rows.Cast<DataRow>().Select((row, i) => ColumnOf(reader, i, row))],
            cancel
        );

    /// <summary>
    /// Always unknown: the server does not report where a column comes from, and ODP.NET only guesses from the SQL.
    /// </summary>
    public Task<IReadOnlyList<ColumnOrigin?>> FindOriginsAsync(
        SqlSession session,
        Statement query,
        IReadOnlyList<string> columns,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<ColumnOrigin?>>(new ColumnOrigin?[columns.Count]);

    /// <summary>
    /// Looks up the table names that appear in the query's text. EXPLAIN PLAN would be exact, but needs privileges on
    /// the tables behind each view.
    /// </summary>
    public async Task<QueryDependencies> ListDependenciesAsync(
        SqlSession session,
        Statement query,
        CancellationToken cancel
    )
    {
        List<string> tables = [];
        foreach (TableName name in SqlText.TablesIn(SqlText.WithoutComments(query.Text)).Distinct())
        {
            foreach (TableInfo table in await FindTablesAsync(session, name, cancel))
            {
                var behind = Statement.Of(OracleSql.TablesBehindView, table.Schema, table.Name);
                List<string> found = table.IsView ? await session.QueryAsync<string>(behind, cancel) : [];
                tables.AddRange(found.DefaultIfEmpty(table.FullName));
            }
        }

        return new([.. tables.Distinct().Where(name => name != "SYS.DUAL").Select(name => new BaseTable(name))], []);
    }

    /// <summary>
    /// Always empty: the driver does not read PL/SQL source, so a table that a function reads is not found.
    /// </summary>
    public Task<IReadOnlyList<(string Name, string Body)>> FindFunctionsAsync(
        SqlSession session,
        IReadOnlyList<string> names,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<(string, string)>>([]);

    /// <summary>Always empty: only the built-in functions that <see cref="ClockFinder"/> knows are found.</summary>
    public Task<IReadOnlyList<VolatileFunction>> FindVolatileFunctionsAsync(
        SqlSession session,
        IReadOnlyList<string> names,
        CancellationToken cancel
    ) => Task.FromResult<IReadOnlyList<VolatileFunction>>([]);

    private static async Task<List<TableRow>> FollowSynonymAsync(
        SqlSession session,
        TableName name,
        CancellationToken cancel
    )
    {
        for (int step = 0; step < MaxSynonyms; step++)
        {
            var meant = await session.QueryAsync<(string Owner, string Name)>(
                Statement.Of(OracleSql.Synonym, name.Schema, name.Name),
                cancel
            );
            if (meant is not [var next, ..])
                break;

            name = new(next.Owner, next.Name);
            if (
                await session.QueryAsync<TableRow>(Statement.Of(OracleSql.Tables, name.Schema, name.Name), cancel)
                is [_, ..] found
            )
                return found;
        }

        return [];
    }

    private static async Task<List<IndexPart>> ListIndexPartsAsync(
        SqlSession session,
        string? owner,
        string table,
        CancellationToken cancel
    )
    {
        var parts = await session.QueryAsync<(
            string Index,
            string Column,
            bool IsUnique,
            bool IsPrimary,
            int Position
        )>(Statement.Of(OracleSql.Indexes, owner, table), cancel);
        var expressions = await session.QueryAsync<(string, int, string)>(
            Statement.Of(OracleSql.IndexExpressions, owner, table),
            cancel
        );
        return OracleIndexes.Resolve(
            parts.Select(part => new IndexPart(part.Index, part.Column, part.IsUnique, part.IsPrimary, part.Position)),
            expressions
        );
    }

    private async Task<TableInfo> DescribeTableAsync(SqlSession session, TableRow table, CancellationToken cancel)
    {
        string sql = $"{dialect.Quote(table.Owner)}.{dialect.Quote(table.Name)}";
        List<string> held = table.Owner == table.User ? [.. TablePrivileges] : await AskAsync<string>(OracleSql.Rights);
        IEnumerable<string> missing = TablePrivileges.Except(
            held.Select(privilege => privilege == "READ" ? "SELECT" : privilege)
        );
        List<ColumnRow> columns = await AskAsync<ColumnRow>(OracleSql.Columns);
        List<IndexPart> indexed = await ListIndexPartsAsync(session, table.Owner, table.Name, cancel);
        return new(table.Owner, table.Name, sql, columns.ConvertAll(column => ColumnOf(column, table.Charset)))
        {
            IsView = table.IsView,
            Indexes =
            [
                .. indexed
                    .GroupBy(part => (part.Index, part.IsUnique, part.IsPrimary), part => part.Column)
                    .Select(index => new TableIndex([.. index], index.Key.IsUnique, index.Key.IsPrimary)),
            ],
            MissingRights = missing.ToDictionary(
                privilege => privilege,
                privilege => $"GRANT {privilege} ON {sql} TO {dialect.Quote(table.User)};"
            ),
            RightsAreCertain = false,
            MayHideReferrers = table.Owner != table.User,
        };

        Task<List<T>> AskAsync<T>(string query) =>
            session.QueryAsync<T>(Statement.Of(query, table.Owner, table.Name), cancel);
    }

    public static Column ColumnOf(ColumnRow row, string charset) =>
        new(
            row.Name,
            OracleTypes.Of(row.Type, row.Length, row.Precision, row.Scale, lengthInBytes: row.LengthUnit == "B") with
            {
                Charset = OracleTypes.IsInCharset(row.Type) && !OracleCharsets.IsUnicode(charset) ? charset : null,
            }
        )
        {
            IsNullable = row.Nullable == "Y",
            HasDefault = row.HasDefault,
            IsGenerated = row.IsGenerated,
            Collation = row.Collation,
        };

    private static Column ColumnOf(DbDataReader reader, int ordinal, DataRow schema)
    {
        int? Number(string name) =>
            schema.Table.Columns.Contains(name) && schema[name] is not DBNull
                ? Convert.ToInt32(schema[name], CultureInfo.InvariantCulture)
                : null;
        string type = OracleTypes.NameOf(reader.GetDataTypeName(ordinal));

        // An expression reports no precision, and its scale of 0 then has no meaning.
        bool isDeclared =
            type == "NUMBER"
            && Number("NumericPrecision") is > 0 and < 38
            && Math.Abs(Number("NumericScale") ?? NoScale) != NoScale;
        bool inBytes = schema.Table.Columns.Contains("IsByteSemantic") && schema["IsByteSemantic"] is true;
        return new(
            reader.GetName(ordinal),
            OracleTypes.Of(
                type,
                Number("ColumnSize"),
                isDeclared ? Number("NumericPrecision") : null,
                isDeclared ? Number("NumericScale") : null,
                inBytes
            )
        )
        {
            IsNullable = schema["AllowDBNull"] is not false,
        };
    }
}

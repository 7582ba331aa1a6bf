using SyncEngine.Catalog;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>Oracle's DDL, for control tables and for target tables.</summary>
internal sealed class OracleDdl(SqlDialect dialect) : SqlDdl
{
    public override string NameType => "varchar2(200 char)";

    public override string TextType => "varchar2(4000 byte)";

    /// <summary>The control tables store times in UTC, without a zone.</summary>
    public override string TimeType => "timestamp";

    public override ColumnType LongText => OracleTypes.Of("CLOB");

    public override string WidenControlColumn(string table, string column) =>
        $"alter table {table} modify {column} {TextType}";

    public override string Declare(ColumnType type) => OracleColumnDeclarations.Plain(type);

    public override string DeclareKey(ColumnType type, int indexColumns) =>
        OracleColumnDeclarations.Key(type, indexColumns);

    public override IEnumerable<string> WidenColumn(TableInfo table, Column column, ColumnType wider)
    {
        int indexColumns = table
            .Indexes.Where(index => index.Columns.Contains(column.Name))
            .Select(index => index.Columns.Count)
            .DefaultIfEmpty()
            .Max();
        return OracleColumnDeclarations.Widened(column.Type, wider, indexColumns) is { } declared
            ? [$"alter table {table.Sql} modify ({dialect.Quote(column.Name)} {declared})"]
            : [];
    }

    /// <summary>Oracle cannot move a table to another schema.</summary>
    public override IReadOnlyList<string>? RenameTable(TableInfo table, string? schema, string quotedName) =>
        string.Equals(schema, table.Schema, StringComparison.OrdinalIgnoreCase)
            ? [$"alter table {table.Sql} rename to {quotedName}"]
            : null;

    public override Statement SchemasNamed(string name) => Statement.Of(OracleSql.Schemas, name);

    public override Statement NamesInUse(string? schema, string suffix) =>
        Statement.Of(OracleSql.IndexNames, schema, $"%{suffix}");
}

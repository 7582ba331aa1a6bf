using SyncEngine.Catalog;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sqlite;

/// <summary>SQLite's DDL, for control tables and for target tables.</summary>
internal sealed class SqliteDdl(SqlDialect dialect) : SqlDdl
{
    public override string NameType => "text";

    public override string TextType => "text";

    public override ColumnType LongText => ColumnType.Text;

    /// <summary>SQLite does not enforce a declared length.</summary>
    public override string? WidenControlColumn(string table, string column) => null;

    public override string Declare(ColumnType type) =>
        type.Kind switch
        {
            ValueKind.Integer => "integer",
            ValueKind.Boolean => "boolean",
            ValueKind.Single or ValueKind.Double => "real",
            ValueKind.Decimal when type.Precision <= 15 => "numeric",
            ValueKind.Binary => "blob",
            ValueKind.Any => "",
            _ => "text",
        };

    /// <summary>
    /// SQLite cannot change a column's type, so the values are moved to a new column. That would break an index or a
    /// constraint on the old column, so such a column is not widened.
    /// </summary>
    public override IEnumerable<string> WidenColumn(TableInfo table, Column column, ColumnType wider)
    {
        if (
            Declare(wider) == column.Type.Storage
            || !column.IsNullable
            || column.HasDefault
            || table.Indexes.Any(index => index.Columns.Contains(column.Name))
        )
            return [];

        string name = dialect.Quote(column.Name);
        string narrow = dialect.Quote(
            GeneratedNames.Of(dialect, column.Name, "_narrow", table.Columns.Select(other => other.Name))
        );
        return
        [
            $"alter table {table.Sql} rename {name} to {narrow}",
            $"alter table {table.Sql} add {name} {Declare(wider)}",
            $"update {table.Sql} set {name} = {narrow}",
            $"alter table {table.Sql} drop {narrow}",
        ];
    }

    public override IReadOnlyList<string> RenameTable(TableInfo table, string? schema, string quotedName) =>
        [$"alter table {table.Sql} rename to {quotedName}"];

    public override Statement NamesInUse(string? schema, string suffix) =>
        Statement.Of("select name from sqlite_schema where name like $p1", $"%{suffix}");
}

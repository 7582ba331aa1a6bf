using System.Globalization;
using SyncEngine.Catalog;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sqlite;

/// <summary>SQLite's SQL, and its five ways to store a value.</summary>
internal sealed class SqliteDialect : SqlDialect
{
    private const string TimeStorage = "time";

    /// <summary>Below the limit of 500 terms in a compound SELECT.</summary>
    public override int MaxKeys => 400;

    public override string DeferConstraints => "pragma defer_foreign_keys = on";

    public override string Now => "strftime('%Y-%m-%dT%H:%M:%fZ', 'now')";

    /// <summary>Follows SQLite's rules of affinity, with the usual names for booleans, times and JSON read as such.</summary>
    public static ColumnType TypeOf(string? declared)
    {
        string name = declared?.ToUpperInvariant() ?? "";
        bool Has(params string[] words) => words.Any(word => name.Contains(word, StringComparison.Ordinal));
        (ValueKind kind, string storage) =
            Has("INT") ? (ValueKind.Integer, "integer")
            : Has("CHAR", "CLOB", "TEXT") ? (ValueKind.Text, "text")
            : Has("BLOB") ? (ValueKind.Binary, "blob")
            : Has("REAL", "FLOA", "DOUB") ? (ValueKind.Double, "real")
            : Has("BOOL") ? (ValueKind.Boolean, "integer")
            : Has("NUMERIC", "DECIMAL", "NUMBER") ? (ValueKind.Decimal, "numeric")
            : name == "JSON" ? (ValueKind.Json, "text")
            : (
                ValueKind.Any,
                Has("DATE", "TIMESTAMP") ? TimeStorage
                : name is "" or "ANY" ? "blob"
                : "numeric"
            );
        return new(kind, name == "" ? "any" : name) { Storage = storage, HoldsLooseTimes = storage == TimeStorage };
    }

    public override string Placeholder(int number) => string.Create(CultureInfo.InvariantCulture, $"$p{number}");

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

    public override Statement NamesInUse(string? schema, string suffix) =>
        Statement.Of("select name from sqlite_schema where name like $p1", $"%{suffix}");

    /// <summary>A numeric column holds doubles, whatever size it declares.</summary>
    public override ColumnType? WiderThan(ColumnType held, ColumnType wanted) =>
        held.Kind == ValueKind.Decimal && wanted is { Kind: ValueKind.Decimal, Precision: > 15 }
            ? wanted
            : base.WiderThan(held, wanted);

    /// <summary>SQLite cannot alter a type, so the values move to a new column. That would break an index or a constraint on the old one.</summary>
    public override IEnumerable<string> Retype(TableInfo table, Column column, ColumnType wider)
    {
        if (
            Declare(wider) == column.Type.Storage
            || !column.IsNullable
            || column.HasDefault
            || table.Indexes.Any(index => index.Columns.Contains(column.Name))
        )
            return [];

        string name = Quote(column.Name);
        string narrow = Quote(
            GeneratedNames.Of(this, column.Name, "_narrow", table.Columns.Select(other => other.Name))
        );
        return
        [
            $"alter table {table.Sql} rename {name} to {narrow}",
            $"alter table {table.Sql} add {name} {Declare(wider)}",
            $"update {table.Sql} set {name} = {narrow}",
            $"alter table {table.Sql} drop {narrow}",
        ];
    }

    public override string Cast(string column, ColumnType from, ColumnType to) =>
        to.Kind switch
        {
            ValueKind.Integer when from.Kind != ValueKind.Any => $"cast({column} as integer)",
            ValueKind.Text when from.Kind != ValueKind.Any => $"cast({column} as text)",
            _ => column,
        };

    /// <summary>A column of no type may hold the number whose text the child has.</summary>
    public override string ComparedAs(string column, Column parent, Column child) =>
        parent.Type.Kind == ValueKind.Any && child.Type.Kind == ValueKind.Text ? $"cast({column} as text)" : column;

    public override KeyTable Keys(Binds binds, IReadOnlyList<ColumnType> types, IReadOnlyList<object?[]> keys)
    {
        IEnumerable<string> rows = keys.Select(
            (key, n) => $"({n + 1}, {string.Join(", ", key.Select((part, i) => binds.Add(part, types[i])))})"
        );
        return new(
            $"(select column1 as n, {string.Join(", ", types.Select((_, i) => $"column{i + 2} as k{i}"))} from (values {string.Join(", ", rows)}))"
        );
    }

    public override bool IsStamp(ColumnType type) =>
        type.Kind is not (ValueKind.Boolean or ValueKind.Binary or ValueKind.Json);

    /// <summary>A stamp is text in any of SQLite's spellings, a Julian day, or Unix time. One that is none of these always counts as changed.</summary>
    public override string ChangedSince(Binds binds, string column, ColumnType type, ChangeWindow window)
    {
        string Seconds(DateTime time) =>
            binds.Add(
                Math.Floor((time.Ticks - DateTime.UnixEpoch.Ticks) / (double)TimeSpan.TicksPerMillisecond) / 1000,
                ColumnType.Any
            );
        string isText = $"typeof({column}) = 'text'";
        string isDigitsOfDate = $"not {isText} and {column} between 19000101 and 21991231";
        string time =
            $"case when not {isText} and {column} > 1e11 then {column} / 1000.0 when {isDigitsOfDate} then null else unixepoch({column}, 'auto', 'subsec') end";
        string resolution =
            $"case when {isText} and length({column}) = 10 then 86399.999 when {isText} and length({column}) = 16 then 59.999 when instr({column}, '.') = 0 then 0.999 else 0.001 end";
        string isLocal = $"{isText} and {column} not glob '*[zZ]' and {column} not glob '*:*[+-][0-9][0-9]:[0-9][0-9]'";
        return $"coalesce({time} + {resolution} >= case when {isLocal} then {Seconds(window.Local)} else {Seconds(window.Since)} end, {column} is not null)";
    }

    /// <summary>Compared as text, so it sorts just before every spelling of the window's first second.</summary>
    public override string IncrementalValue(Binds binds, ChangeWindow window) =>
        binds.Add(
            window.Local.AddSeconds(-1).ToString("yyyy-MM-dd HH:mm:ss'.999'", CultureInfo.InvariantCulture),
            ColumnType.Text
        );

    public override object? Fit(object value, ColumnType type) =>
        value switch
        {
            long or byte[] => value,
            int or short => ValueOrder.ToInt64(value),
            bool flag => flag ? 1L : 0L,
            double.NaN or float.NaN => throw ValueCoercion.Refusal(value, type, "NaN"),
            double number => type.Storage is "numeric" or TimeStorage && Lookup.JoinValue(number) is long whole
                ? whole
                : value,
            float or decimal => Number(value, type),
            string when type.Kind == ValueKind.Decimal => Number(value, type),

            // A column that is declared as JSON keeps a lone number as a number.
            string text when type.Kind == ValueKind.Json && ExactNumber.From(text) is not null => Number(value, type),
            string text
                when type.Storage == TimeStorage
                    && text is not ("infinity" or "-infinity")
                    && ValueText.ParseTime(text) is null => throw ValueCoercion.Refusal(value, type),

            // Any type name that SQLite does not know turns such text into a number, and "007" into 7.
            string text when type.Storage == "numeric" && ExactNumber.From(text) is not null =>
                throw ValueCoercion.Refusal(value, type, "text that looks like a number"),
            _ => ValueText.Format(value),
        };

    /// <summary>Any column takes any value, so the text '007' may lie where the number 7 should.</summary>
    public override bool IsStoredAlike(object? fitted, object? stored) =>
        (fitted is string, fitted is byte[]) == (stored is string, stored is byte[]);

    private static object Number(object value, ColumnType type)
    {
        if (
            ExactNumber.From(value)?.WithoutTrailingZeros() is { Scale: <= 0 } whole
            && long.TryParse(whole.ToString(), CultureInfo.InvariantCulture, out long integer)
        )
            return integer;
        return
            ValueCoercion.Convert(value, type, type with { Kind = ValueKind.Double }, TimeZonePair.Utc)
                is double number
                    and not double.NaN
            ? number
            : throw ValueCoercion.Refusal(value, type, "NaN");
    }
}

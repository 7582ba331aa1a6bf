using System.Globalization;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sqlite;

/// <summary>SQLite's SQL syntax.</summary>
internal sealed class SqliteDialect : SqlDialect
{
    public const string TimeStorage = "time";

    public override SqlCapabilities Capabilities { get; } =
        new()
        {
            // A compound SELECT may have 500 terms.
            MaxKeys = 400,
            MaxKeysPerQuery = 400,
            MaxNameBytes = int.MaxValue,
            NestsComments = false,
            EmptyTextIsNull = false,
            KeepsInnerOrder = true,
            SetsSessionZone = false,
        };

    public override SqlValueRules Values { get; } = new SqliteValueRules();

    public override SqlDdl Ddl => field ??= new SqliteDdl(this);

    public override string DeferConstraints => "pragma defer_foreign_keys = on";

    public override string Now => "strftime('%Y-%m-%dT%H:%M:%fZ', 'now')";

    /// <summary>
    /// Maps a declared type by SQLite's rules of type affinity. The usual names for booleans, times and JSON get those
    /// meanings.
    /// </summary>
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

    public override string Cast(string column, ColumnType from, ColumnType to) =>
        to.Kind switch
        {
            ValueKind.Integer when from.Kind != ValueKind.Any => $"cast({column} as integer)",
            ValueKind.Text when from.Kind != ValueKind.Any => $"cast({column} as text)",
            _ => column,
        };

    /// <summary>
    /// An untyped parent column may hold as a number what the child holds as text, so it is cast to text.
    /// </summary>
    public override string ComparedAs(string column, Column parent, Column child) =>
        parent.Type.Kind == ValueKind.Any && child.Type.Kind == ValueKind.Text ? $"cast({column} as text)" : column;

    public override string Quote(string name) => DoubleQuote(name);

    public override KeyTable Keys(BindList binds, IReadOnlyList<ColumnType> types, IReadOnlyList<object?[]> keys)
    {
        IEnumerable<string> rows = keys.Select(
            (key, n) => $"({n + 1}, {string.Join(", ", key.Select((part, i) => binds.Add(part, types[i])))})"
        );
        return new(
            $"(select column1 as n, {string.Join(", ", types.Select((_, i) => $"column{i + 2} as k{i}"))} from (values {string.Join(", ", rows)}))"
        );
    }

    /// <summary>
    /// A stamp may be text in any of SQLite's time formats, a Julian day, or Unix time. A row whose stamp is none of
    /// these always counts as changed.
    /// </summary>
    public override string ChangedSince(BindList binds, string column, ColumnType type, ChangeWindow window)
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

    /// <summary>
    /// The value is compared as text, so it is chosen to sort just before the window's first second in every time
    /// format.
    /// </summary>
    public override string IncrementalValue(BindList binds, ChangeWindow window) =>
        binds.Add(
            window.Local.AddSeconds(-1).ToString("yyyy-MM-dd HH:mm:ss'.999'", CultureInfo.InvariantCulture),
            ColumnType.Text
        );

    /// <summary>
    /// Not needed: SQLite converts between types without errors, so a condition is safe at any depth.
    /// </summary>
    public override string Fence(string relation) => relation;

    /// <summary>Not needed: a SQLite connection has no time zone.</summary>
    public override string? BeforeChanges(ChangeWindow window) => null;

    /// <inheritdoc cref="BeforeChanges"/>
    public override Statement? UseZone(TimeZoneInfo zone) => null;

    protected override string Differs(IReadOnlyList<Column> columns) =>
        string.Join(
            " or ",
            columns.Select(column => $"t.{Quote(column.Name)} is not excluded.{Quote(column.Name)} collate binary")
        );
}

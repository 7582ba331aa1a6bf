using System.Globalization;
using SyncEngine.Catalog;
using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// A subquery that has one row for each of some keys. Column <c>n</c> numbers the keys from 1, and <c>k0</c>,
/// <c>k1</c>… hold their parts.
/// </summary>
/// <param name="FirstParts">
/// An array of the keys' first parts, for a planner that can push such a condition into a subquery but cannot push a
/// join.
/// </param>
internal sealed record KeyTable(string Sql, string? FirstParts = null);

/// <summary>
/// The SQL syntax of one kind of database, with its three other contracts: <see cref="SqlCapabilities"/>,
/// <see cref="SqlValueRules"/> and <see cref="SqlDdl"/>. All four only build text or inspect values, so they can be
/// tested without a server. A driver must guarantee that a statement touches exactly the rows of the keys that it is
/// given, and that a search for changes may return too many rows but never too few.
/// </summary>
internal abstract class SqlDialect
{
    public abstract SqlCapabilities Capabilities { get; }

    public abstract SqlValueRules Values { get; }

    public abstract SqlDdl Ddl { get; }

    /// <summary>The statement that defers the transaction's deferrable constraints to its commit.</summary>
    public virtual string DeferConstraints => "set constraints all deferred";

    /// <summary>The keyword before a table's alias.</summary>
    public virtual string As => "as ";

    /// <summary>The clause before VALUES that lets an insert set an identity column.</summary>
    public virtual string BeforeValues => "";

    /// <summary>The FROM clause of a SELECT that reads no table.</summary>
    public virtual string FromNothing => "";

    /// <summary>The expression for the current time in UTC.</summary>
    public abstract string Now { get; }

    /// <param name="number">Counted from 1.</param>
    public abstract string Placeholder(int number);

    /// <summary>
    /// The expression for a bound value that is compared with a column, such that the column's index can be used.
    /// </summary>
    public virtual string Operand(string placeholder, ColumnType type) => placeholder;

    /// <summary>Quotes a name so that the server cannot take it for a keyword or a string.</summary>
    public abstract string Quote(string name);

    /// <summary>
    /// Wraps a parent's link column so that a join compares it under the type and collation of the child's column.
    /// </summary>
    public abstract string ComparedAs(string column, Column parent, Column child);

    /// <summary>
    /// The condition that a parent's array has a child's value, compared as in <see cref="ComparedAs"/>. Only a database
    /// that has arrays needs it.
    /// </summary>
    public virtual string HasElement(string array, string value, Column parent, Column child) =>
        throw new NotSupportedException();

    /// <summary>
    /// Wraps a query so that the planner evaluates it by itself. Otherwise a join's cast may fail on a row that the
    /// query's own condition excludes.
    /// </summary>
    public abstract string Fence(string relation);

    /// <summary>
    /// A statement that prepares the session for <see cref="IncrementalValue"/>; null if none is needed.
    /// </summary>
    public abstract string? BeforeChanges(ChangeWindow window);

    /// <summary>
    /// A statement that sets the time zone which a transaction's defaults and triggers see; null if none is needed.
    /// </summary>
    public abstract Statement? UseZone(TimeZoneInfo zone);

    /// <summary>Converts a name to the letter case in which the database stores it if it is not quoted.</summary>
    public virtual string Fold(string name) => name.ToLowerInvariant();

    /// <summary>Adds a row limit and an offset to a query.</summary>
    public virtual string Page(string ordered, int limit, int offset = 0) =>
        string.Create(
            CultureInfo.InvariantCulture,
            $"{ordered} limit {limit}{(offset > 0 ? $" offset {offset}" : "")}"
        );

    /// <summary>The expression that reads a column in a select list.</summary>
    public virtual string Select(string column, ColumnType type) => column;

    /// <summary>
    /// Converts one table's key column to the type of another table's, so that the two can be compared.
    /// </summary>
    public virtual string Cast(string column, ColumnType from, ColumnType to) =>
        from.Kind == to.Kind && from.IsPadded == to.IsPadded ? column : $"cast({column} as {to.Storage})";

    /// <summary>
    /// A condition that compares several columns with values, in the order that an ORDER BY over the columns gives.
    /// </summary>
    /// <param name="comparison">One of <c>&gt;</c>, <c>&gt;=</c> and <c>&lt;=</c>.</param>
    public virtual string CompareRows(IReadOnlyList<string> columns, string comparison, IReadOnlyList<string> values) =>
        $"({string.Join(", ", columns)}) {comparison} ({string.Join(", ", values)})";

    /// <summary>Binds keys as a subquery, with types that compare exactly with the key columns.</summary>
    public abstract KeyTable Keys(BindList binds, IReadOnlyList<ColumnType> types, IReadOnlyList<object?[]> keys);

    /// <summary>
    /// Builds one statement that runs a query once for each key. The default repeats the query, which needs no lateral
    /// join.
    /// </summary>
    /// <param name="query">
    /// Builds the query. Its argument returns the expression for a part of the key, by position.
    /// </param>
    /// <returns>A query that returns the columns, followed by the number of the key.</returns>
    public virtual string PerKey(
        BindList binds,
        IReadOnlyList<ColumnType> types,
        IReadOnlyList<object?[]> keys,
        string columns,
        Func<Func<int, string>, string> query
    ) =>
        string.Join(
            " union all ",
            keys.Select((key, n) => $"select {columns}, {n + 1} from ({query(i => binds.Add(key[i], types[i]))}) q")
        );

    /// <summary>
    /// The condition that a stamp is at or after the window's start. It must allow for a stamp of low precision.
    /// </summary>
    public virtual string ChangedSince(BindList binds, string column, ColumnType type, ChangeWindow window)
    {
        DateTime since = type.Kind == ValueKind.Instant ? window.Since : window.Local;
        if (type.Kind == ValueKind.Date)
            return $"{column} >= {binds.Add(DateOnly.FromDateTime(since), type)}";

        // A stamp that was truncated to milliseconds or to seconds is earlier than the moment that it records.
        string Floor(long unit) => Operand(binds.Add(since.AddTicks(-(since.Ticks % unit)), type), type);
        return $"{column} >= {Floor(TimeSpan.TicksPerMillisecond)} or {column} = {Floor(TimeSpan.TicksPerSecond)}";
    }

    /// <summary>
    /// Binds the value of <c>%(incremental_dt)s</c>. The value must work for a stamp column of any type.
    /// </summary>
    public abstract string IncrementalValue(BindList binds, ChangeWindow window);

    /// <summary>
    /// The statement that inserts or updates one row, whose values are bound in order. It must match an existing row by
    /// the key alone, never by another unique index, or it could overwrite another entity's row.
    /// </summary>
    public virtual string Upsert(RowLayout layout) => $"{Insert(layout, " as t")} {OnConflict(layout)}";

    /// <summary>Inserts one row, whose values are bound in order.</summary>
    public string Insert(RowLayout layout, string alias = "")
    {
        List<ComputedColumn> values = [.. Bound(layout.Columns), .. layout.OnInsert];
        return $"insert {Strictly(layout.Table)}into {layout.Table.Sql}{alias} ({List(values.Select(value => value.Column))}) {BeforeValues}values ({Expressions(values)})";
    }

    /// <summary>Updates one row, given the values of <see cref="RowLayout.KeyAndUpdated"/>.</summary>
    public string Update(RowLayout layout)
    {
        ILookup<bool, ComputedColumn> isKey = Bound(layout.KeyAndUpdated)
            .ToLookup(value => layout.Key.Contains(value.Column));
        return $"update {Strictly(layout.Table)}{layout.Table.Sql} {As}t set {Equate(isKey[false].Concat(layout.OnUpdate), ", ")} where {Equate(isKey[true], " and ")}";
    }

    /// <summary>Updates many rows in one statement, so that the rows can swap unique values.</summary>
    public virtual Statement UpdateAtOnce(RowLayout layout, IReadOnlyList<object?[]> rows) =>
        throw new NotSupportedException();

    public string Delete(TableInfo table, IReadOnlyList<Column> by) =>
        $"delete from {table.Sql} where {string.Join(" and ", by.Select((column, i) => $"{Quote(column.Name)} = {Operand(Placeholder(i + 1), column.Type)}"))}";

    public string OnConflict(RowLayout layout)
    {
        IEnumerable<ComputedColumn> given = layout.Updated.Select(column => new ComputedColumn(
            column,
            $"excluded.{Quote(column.Name)}"
        ));
        string action =
            layout.Updated.Count == 0
                ? "nothing"
                : $"update set {Equate(given.Concat(layout.OnUpdate), ", ")} where {Differs(layout.Updated)}";
        return $"on conflict ({List(layout.Key)}) do {action}";
    }

    public string List(IEnumerable<Column> columns, string prefix = "") =>
        string.Join(", ", columns.Select(column => prefix + Quote(column.Name)));

    protected static string Expressions(IEnumerable<ComputedColumn> values) =>
        string.Join(", ", values.Select(value => value.Sql));

    protected string Equate(IEnumerable<ComputedColumn> values, string separator, string prefix = "") =>
        string.Join(separator, values.Select(value => $"{prefix}{Quote(value.Column.Name)} = {value.Sql}"));

    /// <summary>Wraps a placeholder in the conversion that writing it to a column needs.</summary>
    protected virtual string Store(string value, ColumnType type) => value;

    /// <summary>
    /// The condition that the stored row <c>t</c> differs from the new row, so that an upsert skips an update which
    /// changes nothing. It must be true for any difference, including one of letter case or between NULL and a value.
    /// </summary>
    protected abstract string Differs(IReadOnlyList<Column> columns);

    protected static string DoubleQuote(string name) => $"\"{name.Replace("\"", "\"\"")}\"";

    private static string Strictly(TableInfo table) => table.ResolvesConflicts ? "or abort " : "";

    private IEnumerable<ComputedColumn> Bound(Column[] columns) =>
        columns
            .Select((column, i) => new ComputedColumn(column, Store(Placeholder(i + 1), column.Type)))
            .OrderBy(value => Values.IsLarge(value.Column.Type));
}

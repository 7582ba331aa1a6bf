using System.Globalization;
using SyncEngine.Catalog;
using SyncEngine.Sources;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>Some keys as a table: <c>n</c> counts them from 1, and <c>k0</c>, <c>k1</c>… are their parts.</summary>
/// <param name="FirstParts">An expression for the list of first parts, where the planner needs to be shown it.</param>
internal sealed record KeyTable(string Sql, string? FirstParts = null);

/// <summary>How one database spells SQL and stores values. It is pure, so that all of it can be checked with no server.</summary>
internal abstract class SqlDialect
{
    /// <summary>The most keys that one statement takes.</summary>
    public virtual int MaxKeys => 500;

    /// <summary>The same for <see cref="PerKey"/>.</summary>
    public virtual int MaxKeysPerQuery => MaxKeys;

    public virtual bool UpsertNeedsUniqueIndex => true;

    public virtual bool NestsComments => false;

    /// <summary>Whether SELECT can be granted on some columns of a table.</summary>
    public virtual bool GrantsColumns => false;

    public virtual bool EmptyTextIsNull => false;

    /// <summary>Whether a query's ORDER BY still counts when another selects from it.</summary>
    public virtual bool KeepsInnerOrder => true;

    /// <summary>Whether it has <see cref="UpdateAtOnce"/>.</summary>
    public virtual bool UpdatesAtOnce => false;

    /// <summary>Has the transaction check what it can only as it commits.</summary>
    public virtual string DeferConstraints => "set constraints all deferred";

    /// <summary>What comes before a table's alias.</summary>
    public virtual string As => "as ";

    /// <summary>What an insert has to say to give an identity column its value.</summary>
    public virtual string BeforeValues => "";

    /// <summary>Whether a trigger that reads its own table allows only one row to be inserted at a time.</summary>
    public virtual bool InsertsSinglyUnderTriggers => false;

    /// <summary>Whether the engine's sessions are in UTC unless the connection names a zone, whatever the server's is.</summary>
    public virtual bool SetsSessionZone => false;

    /// <summary>Whether <see cref="Now"/> stays at the start of its transaction, and so can be read last.</summary>
    public virtual bool NowStandsStill => false;

    /// <summary>Whether a foreign key can act on an update.</summary>
    public virtual bool HasOnUpdate => true;

    /// <summary>Whether <c>:name</c> can only be a parameter.</summary>
    public virtual bool BindsByColon => true;

    /// <summary>The control tables' type for names.</summary>
    public virtual string NameType => "text";

    /// <summary>The control tables' type for ids, messages and state.</summary>
    public virtual string TextType => "text";

    /// <summary>The control tables' type for times.</summary>
    public virtual string TimeType => Declare(ColumnType.Instant);

    /// <summary>How to bind the engine's own text where it has no limit.</summary>
    public virtual ColumnType LongText => ColumnType.Text;

    /// <summary>What a SELECT with no table ends in.</summary>
    public virtual string FromNothing => "";

    /// <summary>The time in UTC, as an instant.</summary>
    public abstract string Now { get; }

    /// <param name="number">Counted from 1.</param>
    public abstract string Placeholder(int number);

    /// <summary>The expression for a bound value that is compared with a column, such that the column's index can be used.</summary>
    public virtual string Operand(string placeholder, ColumnType type) => placeholder;

    public abstract string Declare(ColumnType type);

    /// <summary>The type of a column by which rows are found, since a database cannot compare or index all of its types.</summary>
    /// <param name="indexColumns">How many columns its widest index has; 0 if it is in none.</param>
    public virtual string DeclareKey(ColumnType type, int indexColumns) => Declare(type);

    /// <summary>What follows the type of a whole-number key that the database is to give by itself.</summary>
    public virtual string Identity => "";

    /// <summary>The most bytes that the name of a schema, a table, a column or an index may have in UTF-8.</summary>
    public virtual int MaxNameBytes => int.MaxValue;

    /// <summary>Lists the schemas that a name could mean; null if the database has no schemas.</summary>
    public virtual Statement? SchemasNamed(string name) => null;

    /// <summary>Null if the engine cannot create a schema.</summary>
    public virtual string? CreateSchema(string name) => null;

    /// <summary>Lists the names that a new index in a schema cannot have, among those that end in a suffix.</summary>
    public abstract Statement NamesInUse(string? schema, string suffix);

    /// <summary>Whether a new index needs its schema named, or would go into the session's instead of its table's.</summary>
    public virtual bool QualifiesIndexNames => false;

    /// <summary>Whether a new table's names are folded however they are spelled, since nobody there would quote them.</summary>
    public virtual bool FoldsNewNames => false;

    /// <inheritdoc cref="TypeWidening.Of"/>
    public virtual ColumnType? WiderThan(ColumnType held, ColumnType wanted) => TypeWidening.Of(held, wanted);

    /// <summary>The statements that give a column a type which holds more; none if the database cannot.</summary>
    public abstract IEnumerable<string> Retype(TableInfo table, Column column, ColumnType wider);

    public virtual string Quote(string name) => $"\"{name.Replace("\"", "\"\"")}\"";

    /// <summary>A name as the database stores it when it is written without quotes.</summary>
    public virtual string Fold(string name) => name.ToLowerInvariant();

    public virtual string Page(string ordered, int limit, int offset = 0) =>
        string.Create(
            CultureInfo.InvariantCulture,
            $"{ordered} limit {limit}{(offset > 0 ? $" offset {offset}" : "")}"
        );

    /// <summary>The expression under which a column is read.</summary>
    public virtual string Select(string column, ColumnType type) => column;

    /// <summary>Makes one table's key comparable with another's.</summary>
    public virtual string Cast(string column, ColumnType from, ColumnType to) =>
        from.Kind == to.Kind && from.IsPadded == to.IsPadded ? column : $"cast({column} as {to.Storage})";

    /// <summary>Makes a parent's column compare with its child's as the child's own values do among themselves.</summary>
    public virtual string ComparedAs(string column, Column parent, Column child) =>
        parent.Type.Kind == child.Type.Kind && parent.Type.IsPadded != child.Type.IsPadded
            ? Cast(column, parent.Type, child.Type)
            : column;

    /// <summary>A relation into which no outer condition is moved.</summary>
    public virtual string Fence(string relation) => relation;

    /// <summary>Compares several columns at once, in the order of an ORDER BY over them.</summary>
    /// <param name="comparison">One of <c>&gt;</c>, <c>&gt;=</c> and <c>&lt;=</c>.</param>
    public virtual string CompareRows(IReadOnlyList<string> columns, string comparison, IReadOnlyList<string> values) =>
        $"({string.Join(", ", columns)}) {comparison} ({string.Join(", ", values)})";

    public abstract KeyTable Keys(Binds binds, IReadOnlyList<ColumnType> types, IReadOnlyList<object?[]> keys);

    /// <summary>Runs a query once per key, in one statement. With no lateral join to rely on, the query is repeated.</summary>
    /// <param name="query">Gives the query, asking for an expression for each part of the key that it uses.</param>
    /// <returns>The columns, then the key's number.</returns>
    public virtual string PerKey(
        Binds binds,
        IReadOnlyList<ColumnType> types,
        IReadOnlyList<object?[]> keys,
        string columns,
        Func<Func<int, string>, string> query
    ) =>
        string.Join(
            " union all ",
            keys.Select((key, n) => $"select {columns}, {n + 1} from ({query(i => binds.Add(key[i], types[i]))}) q")
        );

    public virtual bool CanRead(ColumnType type) => true;

    public virtual bool IsStamp(ColumnType type) => type.IsPointInTime;

    /// <summary>True for a stamp at or after the window's start, however coarse the stamp is.</summary>
    public virtual string ChangedSince(Binds binds, string column, ColumnType type, ChangeWindow window)
    {
        DateTime since = type.Kind == ValueKind.Instant ? window.Since : window.Local;
        if (type.Kind == ValueKind.Date)
            return $"{column} >= {binds.Add(DateOnly.FromDateTime(since), type)}";

        // A stamp that was cut to milliseconds, or to whole seconds, lies before the moment that it records.
        string Floor(long unit) => Operand(binds.Add(since.AddTicks(-(since.Ticks % unit)), type), type);
        return $"{column} >= {Floor(TimeSpan.TicksPerMillisecond)} or {column} = {Floor(TimeSpan.TicksPerSecond)}";
    }

    /// <summary>The value of <c>%(incremental_dt)s</c>, which has to suit a stamp of unknown type.</summary>
    public abstract string IncrementalValue(Binds binds, ChangeWindow window);

    /// <summary>A statement to run before looking for changes.</summary>
    public virtual string? BeforeChanges(ChangeWindow window) => null;

    /// <summary>The last step of converting a value for a column: to the form in which this database stores it.</summary>
    /// <exception cref="Faults.SyncException">This database cannot hold the value.</exception>
    public abstract object? Fit(object value, ColumnType type);

    /// <summary>Whether a value that was read back is of the sort that writing the fitted one would leave.</summary>
    public virtual bool IsStoredAlike(object? fitted, object? stored) => true;

    /// <summary>Whether two texts that differ are one value of a type.</summary>
    public virtual bool MeanTheSame(string left, string right, ColumnType type) =>
        type.Kind == ValueKind.Json && JsonValues.AreEqual(left, right);

    /// <summary>For a column that has a <see cref="ColumnType.Charset"/>.</summary>
    /// <exception cref="Faults.SyncException">The database would replace a character of the text.</exception>
    public virtual void RequireSpelling(string text, ColumnType type) { }

    /// <summary>Whether values of a type have to be bound after all others.</summary>
    public virtual bool IsLarge(ColumnType type) => false;

    /// <summary>Whether <see cref="Upsert"/> can tell that a column's value has not changed.</summary>
    public virtual bool Compares(Column column) => true;

    /// <summary>Whether a type tells apart values that are equal, such as 1.0 and 1.00.</summary>
    public virtual bool KeepsSpelling(ColumnType type) => false;

    /// <summary>Has a transaction's defaults and triggers see the time in a zone; null if each session does so already.</summary>
    public virtual Statement? UseZone(TimeZoneInfo zone) => null;

    /// <summary>Inserts or updates one row, whose values are bound in order.</summary>
    public virtual string Upsert(RowLayout layout) => $"{Insert(layout, " as t")} {OnConflict(layout)}";

    /// <summary>Inserts one row, whose values are bound in order.</summary>
    public string Insert(RowLayout layout, string alias = "")
    {
        List<Computed> values = [.. Bound(layout.Columns), .. layout.OnInsert];
        return $"insert {Strictly(layout.Table)}into {layout.Table.Sql}{alias} ({List(values.Select(value => value.Column))}) {BeforeValues}values ({Values(values)})";
    }

    /// <summary>Updates one row, given the values of <see cref="RowLayout.KeyAndUpdated"/>.</summary>
    public string Update(RowLayout layout)
    {
        ILookup<bool, Computed> isKey = Bound(layout.KeyAndUpdated)
            .ToLookup(value => layout.Key.Contains(value.Column));
        return $"update {Strictly(layout.Table)}{layout.Table.Sql} {As}t set {Equate(isKey[false].Concat(layout.OnUpdate), ", ")} where {Equate(isKey[true], " and ")}";
    }

    /// <summary>The same for many rows in one statement, in which they may trade unique values.</summary>
    public virtual Statement UpdateAtOnce(RowLayout layout, IReadOnlyList<object?[]> rows) =>
        throw new NotSupportedException();

    public string Delete(TableInfo table, IReadOnlyList<Column> by) =>
        $"delete from {table.Sql} where {string.Join(" and ", by.Select((column, i) => $"{Quote(column.Name)} = {Operand(Placeholder(i + 1), column.Type)}"))}";

    public string OnConflict(RowLayout layout)
    {
        IEnumerable<Computed> given = layout.Updated.Select(column => new Computed(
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

    /// <summary>The statement that lifts the length limit of an inherited control column; null if there is no limit.</summary>
    public virtual string? Widen(string table, string column) => null;

    /// <summary>A control table's time, read as an instant whether the engine made the column or inherited it.</summary>
    public virtual string ControlTime(string column) => column;

    /// <summary>What a control table needs besides its columns. Each statement may be refused if it has already run.</summary>
    public virtual IEnumerable<string> ControlExtras(string table, string indexed) =>
        [$"create index {table}_ix on {table} ({indexed})"];

    protected static string Values(IEnumerable<Computed> values) =>
        string.Join(", ", values.Select(value => value.Sql));

    protected string Equate(IEnumerable<Computed> values, string separator, string prefix = "") =>
        string.Join(separator, values.Select(value => $"{prefix}{Quote(value.Column.Name)} = {value.Sql}"));

    /// <summary>Makes what was bound a value of its column.</summary>
    protected virtual string Store(string value, ColumnType type) => value;

    /// <summary>True if the row <c>t</c> differs from the row <c>excluded</c>, so that an update which changes nothing is skipped.</summary>
    protected virtual string Differs(IReadOnlyList<Column> columns) =>
        string.Join(
            " or ",
            columns.Select(column => $"t.{Quote(column.Name)} is not excluded.{Quote(column.Name)} collate binary")
        );

    private static string Strictly(TableInfo table) => table.ResolvesConflicts ? "or abort " : "";

    private IEnumerable<Computed> Bound(Column[] columns) =>
        columns
            .Select((column, i) => new Computed(column, Store(Placeholder(i + 1), column.Type)))
            .OrderBy(value => IsLarge(value.Column.Type));
}

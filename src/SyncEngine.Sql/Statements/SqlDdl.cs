using SyncEngine.Catalog;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// The DDL of one kind of database, for the control tables and for the target tables that the engine creates. A driver
/// must guarantee that no statement loses stored data. Its control column types must hold and compare text exactly: two
/// entity ids that differ only in letter case are two entities.
/// </summary>
internal abstract class SqlDdl
{
    /// <summary>The control tables' column type for names.</summary>
    public abstract string NameType { get; }

    /// <summary>
    /// The control tables' column type for ids, messages and state. It must hold at least 4,000 bytes.
    /// </summary>
    public abstract string TextType { get; }

    /// <summary>The control tables' column type for times.</summary>
    public virtual string TimeType => Declare(ColumnType.Instant);

    /// <summary>The type under which control text of unlimited length is declared and bound.</summary>
    public abstract ColumnType LongText { get; }

    /// <summary>
    /// The clause after the type of an integer key column that makes the database generate its values.
    /// </summary>
    public virtual string Identity => "";

    /// <summary>
    /// The statement that widens a column of SPAR's control tables to <see cref="TextType"/>. Null if the database does
    /// not enforce lengths.
    /// </summary>
    public abstract string? WidenControlColumn(string table, string column);

    /// <summary>
    /// The expression that reads a control table's time as an instant, whether this engine or SPAR created the column.
    /// </summary>
    public virtual string ControlTime(string column) => column;

    /// <summary>
    /// The statements that add a control table's index and other settings. Each may fail if it has run before.
    /// </summary>
    public virtual IEnumerable<string> ControlExtras(string table, string indexed) =>
        [$"create index {table}_ix on {table} ({indexed})"];

    /// <summary>The SQL type of a new column for values of the given type.</summary>
    public abstract string Declare(ColumnType type);

    /// <summary>
    /// The SQL type of a new key column. It can differ from <see cref="Declare"/>, since some types cannot be compared
    /// or indexed.
    /// </summary>
    /// <param name="indexColumns">
    /// The number of columns in the widest index that has this column; 0 if no index has it.
    /// </param>
    public virtual string DeclareKey(ColumnType type, int indexColumns) => Declare(type);

    /// <summary>
    /// The statements that change a column to a wider type and keep its values; none if the database cannot.
    /// </summary>
    public abstract IEnumerable<string> WidenColumn(TableInfo table, Column column, ColumnType wider);

    /// <summary>The statements that give a table another name and schema; null if the database cannot do that.</summary>
    public abstract IReadOnlyList<string>? RenameTable(TableInfo table, string? schema, string quotedName);

    /// <summary>
    /// The query for the schemas that have a name in any letter case; null if the database has no schemas.
    /// </summary>
    public virtual Statement? SchemasNamed(string name) => null;

    /// <summary>
    /// The query for the database's vector type, and for a statement that has to run before it is used. It returns no row
    /// if the server has no such type. Null if no server has.
    /// </summary>
    public virtual Statement? VectorType => null;

    /// <summary>The statement that creates a schema; null if the engine cannot create schemas here.</summary>
    public virtual string? CreateSchema(string name) => null;

    /// <summary>The query for the names that end in a suffix and that a new index in a schema cannot have.</summary>
    public abstract Statement NamesInUse(string? schema, string suffix);
}

using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// How one kind of database stores and compares values. A driver must guarantee that a value is either stored as
/// <see cref="ToStoredForm"/> returns it, or refused. It must never call two values equal that a reader could tell
/// apart, because the engine skips the write of a row that looks unchanged.
/// </summary>
internal abstract class SqlValueRules
{
    /// <summary>Whether the driver can read every value of a type without loss.</summary>
    public abstract bool CanRead(ColumnType type);

    /// <summary>Converts a value, which already has the column's kind, to the form that the database stores.</summary>
    /// <exception cref="Faults.SyncException">
    /// The database cannot hold the value, or would silently change it.
    /// </exception>
    public abstract object? ToStoredForm(object value, ColumnType type);

    /// <summary>Checks text for a column that has a <see cref="ColumnType.Charset"/>.</summary>
    /// <exception cref="Faults.SyncException">The database would replace a character of the text.</exception>
    public abstract void EnsureEncodable(string text, ColumnType type);

    /// <summary>
    /// Whether a value that was read back has the storage class (text, bytes or number) of the wanted value. This is
    /// always true in a database that enforces column types.
    /// </summary>
    public abstract bool HasSameStorageClass(object? wanted, object? stored);

    public bool EnforcesTypes => HasSameStorageClass("", 0L);

    /// <summary>
    /// Whether a type stores equal values differently, such as 1.0 and 1.00. Such values are compared as text.
    /// </summary>
    public abstract bool PreservesFormatting(ColumnType type);

    /// <summary>
    /// Whether <see cref="SqlDialect.Upsert"/> notices every change to a column, including one of letter case or
    /// padding. If not, the engine compares the column itself.
    /// </summary>
    public abstract bool UpsertCanCompare(Column column);

    /// <summary>Whether a column of this type can be a <c>changed_column</c>.</summary>
    public virtual bool IsStamp(ColumnType type) => type.IsPointInTime;

    /// <summary>Whether two different texts are the same value of a type, as JSON in two layouts is.</summary>
    public virtual bool AreEquivalent(string left, string right, ColumnType type) =>
        type.Kind == ValueKind.Json && JsonValues.AreEqual(left, right);

    /// <summary>Whether values of a type must be bound after all other values of a statement.</summary>
    public virtual bool IsLarge(ColumnType type) => false;

    /// <inheritdoc cref="TypeWidening.Of"/>
    public virtual ColumnType? WiderThan(ColumnType held, ColumnType wanted) => TypeWidening.Of(held, wanted);
}

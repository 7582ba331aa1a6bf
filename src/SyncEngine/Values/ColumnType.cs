namespace SyncEngine.Values;

/// <summary>
/// The kinds of value that the engine distinguishes. A value that does not fit the kind's .NET type, such as a 40-digit
/// decimal, is passed as a string.
/// </summary>
internal enum ValueKind
{
    /// <summary>No declared type: each value is taken as it is.</summary>
    Any,
    Boolean,
    Integer,
    Decimal,
    Single,
    Double,
    Text,
    Binary,
    Uuid,
    Date,
    Time,

    /// <summary>A <see cref="DateTime"/> with no zone.</summary>
    Timestamp,

    /// <summary>A <see cref="DateTime"/> in UTC.</summary>
    Instant,
    Json,
    Array,

    /// <summary>A database type that the engine does not know. Its values are passed as text.</summary>
    Other,
}

/// <summary>A column's data type, with its size limits, in a form that is the same for all databases.</summary>
/// <param name="Name">The database's own name for the type.</param>
internal sealed record ColumnType(ValueKind Kind, string Name)
{
    public static readonly ColumnType Any = new(ValueKind.Any, "any");
    public static readonly ColumnType Text = new(ValueKind.Text, "text");
    public static readonly ColumnType Integer = new(ValueKind.Integer, "bigint");
    public static readonly ColumnType Instant = new(ValueKind.Instant, "timestamptz");

    /// <summary>
    /// The driver's name for the type that stores the value, with no length or scale. Empty for the engine's own types.
    /// </summary>
    public string Storage { get; init; } = "";

    /// <summary>The most characters of text, bytes of a binary, or decimal digits of an integer.</summary>
    public int? Length { get; init; }

    /// <summary>Whether text is padded with spaces to its length, as in CHAR.</summary>
    public bool IsPadded { get; init; }

    /// <summary>The bits of an integer, or the digits of a decimal.</summary>
    public int? Precision { get; init; }

    /// <summary>The digits kept after the point, of a decimal or of a second.</summary>
    public int? Scale { get; init; }

    public ColumnType? Element { get; init; }

    /// <summary>For a vector type such as pgvector's: its length, or 0 if it takes any. Null for any other type.</summary>
    public int? Dimensions { get; init; }

    /// <summary>Whether the column is declared as a date or time but stores text or numbers, as in SQLite.</summary>
    public bool HoldsLooseTimes { get; init; }

    /// <summary>The database's name for the column's character set, if that cannot represent all of Unicode.</summary>
    public string? Charset { get; init; }

    /// <summary>
    /// Whether the value is read only as an entity's key. A driver then escapes invalid text instead of failing, so
    /// that listing the keys succeeds and only reading that one entity fails.
    /// </summary>
    public bool IsKey { get; init; }

    public bool IsNumber => Kind is ValueKind.Integer or ValueKind.Decimal or ValueKind.Single or ValueKind.Double;

    public bool IsPointInTime => Kind is ValueKind.Date or ValueKind.Timestamp or ValueKind.Instant;

    public ColumnType AsKey() => this with { IsKey = true };

    /// <summary>Removes the trailing spaces from a value of a padded (CHAR) column.</summary>
    public object? Unpadded(object? value) => IsPadded && value is string text ? text.TrimEnd(' ') : value;
}

/// <summary>A column of a table or of a query's result.</summary>
internal sealed record Column(string Name, ColumnType Type)
{
    public bool IsNullable { get; init; } = true;

    /// <summary>Whether an insert that leaves the column out still fills it.</summary>
    public bool HasDefault { get; init; }

    /// <summary>Whether an insert may give the column a value, but an update may not.</summary>
    public bool IsFixed { get; init; }

    /// <summary>Whether the database computes the column, so that it cannot be written.</summary>
    public bool IsGenerated { get; init; }

    /// <summary>The quoted name of the column's collation, or null if it uses the database's default.</summary>
    public string? Collation { get; init; }

    /// <summary>For a column that the engine adds by itself: its SQL type, if that does not follow from <see cref="Type"/>.</summary>
    public string? DeclaredAs { get; init; }
}

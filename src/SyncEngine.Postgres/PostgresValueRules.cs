using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Postgres;

/// <summary>How PostgreSQL stores and compares values.</summary>
internal sealed class PostgresValueRules : SqlValueRules
{
    public override object? ToStoredForm(object value, ColumnType type) =>
        value switch
        {
            string text when text.Contains('\0') => throw ValueCoercion.Refusal(value, type, "a NUL character"),
            string text when (type.Element ?? type).Storage == "\"char\"" && !IsOneByte(text) =>
                throw ValueCoercion.Refusal(value, type, "more than one byte"),
            object?[] items => Array.ConvertAll(items, item => item is null ? null : ToStoredForm(item, type)),
            _ => value,
        };

    public override bool PreservesFormatting(ColumnType type) =>
        type
            is { Kind: ValueKind.Decimal, Scale: null }
                or { Kind: ValueKind.Single or ValueKind.Double }
                or { Storage: "json" };

    /// <summary>
    /// Whether text fits the one-byte type <c>"char"</c>. The server writes a non-ASCII byte as an octal escape, and
    /// silently truncates any other text to its first byte.
    /// </summary>
    /// <summary>A type that the driver does not know is read as text.</summary>
    public override bool CanRead(ColumnType type) => true;

    /// <summary>
    /// Nothing to check: the server refuses a character that its encoding lacks, and never replaces it.
    /// </summary>
    public override void EnsureEncodable(string text, ColumnType type) { }

    /// <summary>PostgreSQL enforces column types.</summary>
    public override bool HasSameStorageClass(object? wanted, object? stored) => true;

    /// <summary>The upsert compares the stored bytes, which works for every type and collation.</summary>
    public override bool UpsertCanCompare(Column column) => true;

    private static bool IsOneByte(string text) =>
        text is [] or [<= '\x7f'] or ['\\', >= '0' and <= '3', >= '0' and <= '7', >= '0' and <= '7'];
}

using System.Text.RegularExpressions;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>Maps Oracle's data types to <see cref="ColumnType"/>.</summary>
internal static partial class OracleTypes
{
    public const string WithZone = "TIMESTAMP WITH TIME ZONE";
    public const string WithLocalZone = "TIMESTAMP WITH LOCAL TIME ZONE";

    public static bool IsLarge(ColumnType type) =>
        type.Storage is "CLOB" or "NCLOB" or "BLOB" or "LONG" or "LONG RAW" or "JSON" or "XMLTYPE";

    /// <summary>Whether the length of a type of text is declared in bytes, and not in characters.</summary>
    public static bool CountsBytes(ColumnType type) => type.Name.EndsWith(" BYTE)", StringComparison.Ordinal);

    /// <summary>
    /// Whether a type stores text in the database character set, as opposed to the national character set.
    /// </summary>
    public static bool IsInCharset(string dataType) =>
        dataType is "CHAR" or "VARCHAR2" or "CLOB" or "LONG" or "XMLTYPE";

    /// <param name="dataType">
    /// The type's name in the data dictionary. For a timestamp it includes the scale, as in <c>TIMESTAMP(6)</c>.
    /// </param>
    /// <param name="length">In characters or bytes, as declared.</param>
    public static ColumnType Of(
        string dataType,
        int? length = null,
        int? precision = null,
        int? scale = null,
        bool lengthInBytes = false
    )
    {
        string storage = dataType.StartsWith("INTERVAL", StringComparison.Ordinal)
            ? "INTERVAL"
            : Modifier().Replace(dataType, "");
        var type = new ColumnType(ValueKind.Other, dataType) { Storage = storage };
        string digits =
            precision is null && scale is null ? "" : FormattableString.Invariant($"({precision ?? 38},{scale ?? 0})");
        return storage switch
        {
            "NUMBER" when precision <= 18 && scale is 0 or null => type with
            {
                Kind = ValueKind.Integer,
                Name = storage + digits,
                Length = precision,
            },
            "NUMBER" => type with
            {
                Kind = ValueKind.Decimal,
                Name = storage + digits,
                Precision = digits == "" ? null : precision ?? 38,
                Scale = digits == "" ? null : scale ?? 0,
            },
            "FLOAT" => type with { Kind = ValueKind.Decimal },
            "BINARY_FLOAT" => type with { Kind = ValueKind.Single },
            "BINARY_DOUBLE" => type with { Kind = ValueKind.Double },
            "CHAR" or "NCHAR" or "VARCHAR2" or "NVARCHAR2" => type with
            {
                Kind = ValueKind.Text,
                Name = FormattableString.Invariant(
                    $"{storage}({length}{(storage[0] == 'N' ? "" : lengthInBytes ? " BYTE" : " CHAR")})"
                ),
                Length = length,
                IsPadded = storage.EndsWith("CHAR", StringComparison.Ordinal),
            },
            "CLOB" or "NCLOB" or "LONG" => type with { Kind = ValueKind.Text },
            "RAW" => type with
            {
                Kind = ValueKind.Binary,
                Name = FormattableString.Invariant($"RAW({length})"),
                Length = length,
            },
            "BLOB" or "LONG RAW" => type with { Kind = ValueKind.Binary },
            "DATE" => type with { Kind = ValueKind.Timestamp },
            "TIMESTAMP" => type with { Kind = ValueKind.Timestamp, Scale = scale },
            WithZone or WithLocalZone => type with { Kind = ValueKind.Instant, Scale = scale },
            "BOOLEAN" => type with { Kind = ValueKind.Boolean },
            "JSON" => type with { Kind = ValueKind.Json },
            _ => type,
        };
    }

    /// <summary>The catalog's name for a type that the driver describes by its <c>OracleDbType</c>.</summary>
    public static string NameOf(string driverType) =>
        driverType switch
        {
            "Decimal" or "Double" or "Single" or "Int16" or "Int32" or "Int64" or "Byte" => "NUMBER",
            "BinaryFloat" => "BINARY_FLOAT",
            "BinaryDouble" => "BINARY_DOUBLE",
            "TimeStampTZ" => WithZone,
            "TimeStampLTZ" => WithLocalZone,
            "LongRaw" => "LONG RAW",
            "IntervalDS" or "IntervalYM" => "INTERVAL",
            _ => driverType.ToUpperInvariant(),
        };

    [GeneratedRegex(@"\([0-9]+\)")]
    private static partial Regex Modifier();
}

using SyncEngine.Values;
using static System.FormattableString;

namespace SyncEngine.Oracle;

/// <summary>Chooses the Oracle type of a column that the engine creates or widens.</summary>
internal static class OracleColumnDeclarations
{
    private const int MaxDigits = 38;
    private const int MaxTextBytes = 4000;
    private const int MaxRawBytes = 2000;
    private const int MaxBytesPerCharacter = 4;

    /// <summary>The most characters that are sure to fit a VARCHAR2.</summary>
    private const int MaxSafeCharacters = MaxTextBytes / MaxBytesPerCharacter;

    /// <summary>
    /// With the usual blocks of 8 kB, Oracle refuses an index whose columns could together take more than about 6,400
    /// bytes (ORA-01450). This leaves room for the bytes that it adds to each column.
    /// </summary>
    private const int MaxIndexBytes = 6000;

    public static string Plain(ColumnType type) =>
        type.Kind switch
        {
            ValueKind.Boolean => "number(1)",
            ValueKind.Integer => type.Precision <= 32 ? "number(10)" : "number(19)",
            ValueKind.Decimal => type is { Precision: <= MaxDigits, Scale: >= -84 and <= 127 }
                ? Invariant($"number({type.Precision},{type.Scale})")
                : "number",
            ValueKind.Single => "binary_float",
            ValueKind.Double => "binary_double",
            ValueKind.Text when type.Length is > 0 and <= MaxSafeCharacters => Invariant(
                $"{(type.IsPadded ? "char" : "varchar2")}({type.Length} char)"
            ),
            ValueKind.Text when type is { Storage: "VARCHAR2", Length: > 0 and <= MaxTextBytes } => Invariant(
                $"varchar2({type.Length} char)"
            ),
            ValueKind.Binary => type.Length <= MaxRawBytes ? Invariant($"raw({type.Length})") : "blob",
            ValueKind.Uuid => "raw(16)",
            ValueKind.Date => "date",
            ValueKind.Timestamp => Timestamp(type),
            ValueKind.Instant => $"{Timestamp(type)} with time zone",
            ValueKind.Json or ValueKind.Array => "clob",
            _ => type.Length > MaxSafeCharacters || OracleTypes.IsLarge(type) ? "clob" : "varchar2(4000 char)",
        };

    /// <summary>
    /// A key can be neither a LOB nor a TIMESTAMP WITH TIME ZONE (ORA-02329), and has to fit its index.
    /// </summary>
    public static string Key(ColumnType type, int indexColumns) =>
        type.Kind switch
        {
            ValueKind.Instant => $"{Timestamp(type)} with local time zone",
            ValueKind.Binary => Invariant($"raw({RawSize(type, indexColumns)})"),
            ValueKind.Boolean or ValueKind.Uuid => Plain(type),
            _ when type.IsNumber || type.IsPointInTime => Plain(type),
            _ => TextKey(type, indexColumns),
        };

    /// <summary>
    /// The declaration of a widened column. Oracle can only increase the length, precision or scale of a column that
    /// has values, so the base type stays the same.
    /// </summary>
    /// <param name="indexColumns">
    /// The number of columns in the widest index that has this column; 0 if no index has it.
    /// </param>
    /// <returns>
    /// Null if the column is already as wide as its base type and its indexes allow, or cannot be widened.
    /// </returns>
    public static string? Widened(ColumnType held, ColumnType wider, int indexColumns)
    {
        switch (held.Storage, wider.Kind)
        {
            case ("NUMBER", ValueKind.Integer or ValueKind.Decimal):
                return Plain(wider);
            case ("RAW", ValueKind.Binary) when RawSize(wider, indexColumns) is var bytes && bytes > held.Length:
                return Invariant($"raw({bytes})");
            case ("VARCHAR2" or "CHAR", ValueKind.Text):
                var present = new TextSize(held.Length!.Value, OracleTypes.CountsBytes(held));
                TextSize size = TextSizeOf(wider, indexColumns);
                bool grows = size.Length > present.Length && size.Bytes >= present.Bytes;
                return grows && (!held.IsPadded || (wider.IsPadded && size.MayBePadded))
                    ? size.Declare(held.Storage.ToLowerInvariant())
                    : null;
            default:
                return null;
        }
    }

    private static string TextKey(ColumnType type, int indexColumns)
    {
        TextSize size = TextSizeOf(type, indexColumns);
        return size.Declare(type.IsPadded && size.MayBePadded ? "char" : "varchar2");
    }

    private static string Timestamp(ColumnType type) =>
        type.Scale > 6 ? Invariant($"timestamp({type.Scale})") : "timestamp";

    private static int RawSize(ColumnType type, int indexColumns) =>
        Math.Min(Math.Min(type.Length ?? MaxRawBytes, MaxRawBytes), ShareOfIndex(indexColumns));

    private static TextSize TextSizeOf(ColumnType type, int indexColumns)
    {
        var wanted = new TextSize(
            type is { Kind: ValueKind.Text, Length: > 0 and < MaxTextBytes and int length } ? length : MaxTextBytes,
            IsInBytes: false
        );
        int share = ShareOfIndex(indexColumns);
        return indexColumns == 0 || wanted.Bytes <= share ? wanted : new(share, IsInBytes: true);
    }

    private static int ShareOfIndex(int indexColumns) =>
        Math.Min(MaxTextBytes, MaxIndexBytes / Math.Max(indexColumns, 1));

    /// <summary>The declared length of a text column, in bytes or in characters.</summary>
    private readonly record struct TextSize(int Length, bool IsInBytes)
    {
        /// <summary>
        /// The most bytes that a value can take in an index, also on a server with extended string sizes.
        /// </summary>
        public int Bytes => IsInBytes ? Length : Length * MaxBytesPerCharacter;

        public bool MayBePadded => !IsInBytes && Length <= MaxSafeCharacters;

        public string Declare(string family) => Invariant($"{family}({Length} {(IsInBytes ? "byte" : "char")})");
    }
}

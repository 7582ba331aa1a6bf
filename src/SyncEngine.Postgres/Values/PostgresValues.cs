using System.Buffers.Binary;
using System.Data.Common;
using System.Numerics;
using SyncEngine.Sql.Connections;
using SyncEngine.Values;

namespace SyncEngine.Postgres.Values;

/// <summary>
/// Reads PostgreSQL values without loss. Npgsql's own conversions would round a long numeric, and turn infinity into
/// the year 9999.
/// </summary>
internal static class PostgresValues
{
    private const int NotANumber = 0xC000;

    private static readonly object True = true,
        False = false;
    private static readonly object[] SmallIntegers = [.. Enumerable.Range(0, 256).Select(number => (object)number)];

    public static bool IsReadAsText(ColumnType type) =>
        type.Kind is ValueKind.Time or ValueKind.Array or ValueKind.Other
        || (type.Kind == ValueKind.Text && type.Storage is not ("text" or "varchar" or "bpchar" or "name"));

    public static ValueReader ReaderFor(ColumnType type) =>
        type.Kind switch
        {
            _ when IsReadAsText(type) => (reader, i) => PostgresText.Parse(reader.GetString(i), type),
            ValueKind.Boolean => (reader, i) => Box(reader.GetBoolean(i)),
            ValueKind.Integer when type.Precision == 16 => (reader, i) => reader.GetInt16(i),
            ValueKind.Integer when type.Precision == 32 => (reader, i) => Box(reader.GetInt32(i)),
            ValueKind.Integer => (reader, i) => reader.GetInt64(i),
            ValueKind.Single => (reader, i) => reader.GetFloat(i),
            ValueKind.Double => (reader, i) => reader.GetDouble(i),
            ValueKind.Decimal => NumericReader(),
            ValueKind.Binary => (reader, i) => reader.GetFieldValue<byte[]>(i),
            ValueKind.Uuid => (reader, i) => reader.GetGuid(i),
            ValueKind.Date => (reader, i) => PostgresTimes.Date(reader.GetInt32(i)),
            ValueKind.Timestamp => (reader, i) => PostgresTimes.Timestamp(reader.GetInt64(i), DateTimeKind.Unspecified),
            ValueKind.Instant => (reader, i) => PostgresTimes.Timestamp(reader.GetInt64(i), DateTimeKind.Utc),
            _ => (reader, i) => reader.GetString(i),
        };

    public static object Box(bool flag) => flag ? True : False;

    public static object Box(int number) => (uint)number < SmallIntegers.Length ? SmallIntegers[number] : number;

    private static ValueReader NumericReader()
    {
        byte[] buffer = new byte[64];
        return Read;

        object Read(DbDataReader reader, int ordinal)
        {
            int length = (int)reader.GetBytes(ordinal, 0, buffer, 0, buffer.Length);
            return Numeric(length < buffer.Length ? buffer.AsSpan(0, length) : reader.GetFieldValue<byte[]>(ordinal));
        }
    }

    public static object Numeric(ReadOnlySpan<byte> wire)
    {
        if (TryShortNumeric(wire, out ulong small, out int scale, out bool negative))
            return new decimal((int)small, (int)(small >> 32), 0, negative, (byte)scale);

        (int count, int weight, int sign) = NumericHeader(wire);
        if (sign >= NotANumber)
            return sign == NotANumber ? "NaN"
                : sign == 0xD000 ? "Infinity"
                : "-Infinity";

        BigInteger digits = 0;
        for (int i = 0; i < count; i++)
            digits = (digits * 10_000) + BinaryPrimitives.ReadUInt16BigEndian(wire[(8 + (2 * i))..]);
        return new ExactNumber(negative ? -digits : digits, 4 * (count - weight - 1)).WithScale(scale).ToValue();
    }

    /// <summary>Reads a numeric whose digits fit 64 bits, as nearly all do.</summary>
    public static bool TryShortNumeric(ReadOnlySpan<byte> wire, out ulong digits, out int scale, out bool negative)
    {
        (int count, int weight, int sign) = NumericHeader(wire);
        (digits, scale, negative) = (0, BinaryPrimitives.ReadUInt16BigEndian(wire[6..]), sign != 0);
        if (sign >= NotANumber || count > 4 || scale > 18 || (4 * (weight + 1)) + scale > 19)
            return false;

        for (int i = 0; i < count; i++)
            digits = (digits * 10_000) + BinaryPrimitives.ReadUInt16BigEndian(wire[(8 + (2 * i))..]);
        for (int stored = 4 * (count - weight - 1); stored != scale; stored += stored > scale ? -1 : 1)
            digits = stored > scale ? digits / 10 : digits * 10;
        return true;
    }

    /// <summary>
    /// A binary numeric has four 16-bit fields before its base-10,000 digits: their count, the weight of the first
    /// digit, the sign and the scale.
    /// </summary>
    private static (int Count, int Weight, int Sign) NumericHeader(ReadOnlySpan<byte> wire) =>
        (
            BinaryPrimitives.ReadUInt16BigEndian(wire),
            BinaryPrimitives.ReadInt16BigEndian(wire[2..]),
            BinaryPrimitives.ReadUInt16BigEndian(wire[4..])
        );
}

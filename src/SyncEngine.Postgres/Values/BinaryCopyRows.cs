using System.Buffers.Binary;
using System.Text;
using System.Text.Json;
using SyncEngine.Values;

namespace SyncEngine.Postgres.Values;

/// <summary>
/// Rows in COPY's binary format: a count of fields, then each field's length (-1 for NULL) and bytes.
/// </summary>
internal sealed class BinaryCopyRows(byte[] bytes, ColumnType[] types) : PackedRows
{
    public override void Locate(int row, Span<int> fields)
    {
        for (int i = 0, at = row + 2; i < fields.Length; at += 4 + Math.Max(0, LengthAt(at)))
            fields[i++] = at;
    }

    /// <summary>The bytes of a field with its length prefix, ready to be written to another COPY.</summary>
    public ReadOnlySpan<byte> FieldAt(int field) => bytes.AsSpan(field, 4 + Math.Max(0, LengthAt(field)));

    /// <summary>The bytes of a whole row, given the offsets of its fields.</summary>
    public ReadOnlySpan<byte> RowAt(ReadOnlySpan<int> fields) =>
        bytes.AsSpan((fields[0] - 2)..(fields[^1] + FieldAt(fields[^1]).Length));

    public long IntegerAt(int field) =>
        LengthAt(field) switch
        {
            8 => BinaryPrimitives.ReadInt64BigEndian(bytes.AsSpan(field + 4)),
            4 => BinaryPrimitives.ReadInt32BigEndian(bytes.AsSpan(field + 4)),
            _ => BinaryPrimitives.ReadInt16BigEndian(bytes.AsSpan(field + 4)),
        };

    public override object? Read(int field, int ordinal)
    {
        if (LengthAt(field) is not (>= 0 and int length))
            return null;

        (ColumnType type, int start) = (types[ordinal], field + 4);
        ReadOnlySpan<byte> wire = bytes.AsSpan(start, length);
        return type.Kind switch
        {
            ValueKind.Integer => length == 8 ? IntegerAt(field)
            : length == 4 ? PostgresValues.Box((int)IntegerAt(field))
            : (short)IntegerAt(field),
            ValueKind.Decimal => PostgresValues.Numeric(wire),
            ValueKind.Boolean => PostgresValues.Box(wire[0] != 0),
            ValueKind.Single => BinaryPrimitives.ReadSingleBigEndian(wire),
            ValueKind.Double => BinaryPrimitives.ReadDoubleBigEndian(wire),
            ValueKind.Binary => wire.ToArray(),
            ValueKind.Uuid => new Guid(wire, bigEndian: true),
            ValueKind.Date => PostgresTimes.Date((int)IntegerAt(field)),
            ValueKind.Timestamp => PostgresTimes.Timestamp(IntegerAt(field), DateTimeKind.Unspecified),
            ValueKind.Instant => PostgresTimes.Timestamp(IntegerAt(field), DateTimeKind.Utc),

            // A jsonb value begins with one byte for the version of its format.
            _ => Encoding.UTF8.GetString(type.Kind == ValueKind.Json && type.Storage == "jsonb" ? wire[1..] : wire),
        };
    }

    public override bool TryWriteJson(Utf8JsonWriter writer, int field, int ordinal)
    {
        int length = LengthAt(field);
        switch (length < 0 ? ValueKind.Any : types[ordinal].Kind)
        {
            case ValueKind.Text:
                writer.WriteStringValue(bytes.AsSpan(field + 4, length));
                return true;
            case ValueKind.Integer:
                writer.WriteNumberValue(IntegerAt(field));
                return true;
            case ValueKind.Decimal
                when PostgresValues.TryShortNumeric(
                    bytes.AsSpan(field + 4, length),
                    out ulong digits,
                    out int scale,
                    out bool negative
                ):
                WriteDecimal(writer, digits, scale, negative);
                return true;
            default:
                return false;
        }
    }

    private static void WriteDecimal(Utf8JsonWriter writer, ulong digits, int scale, bool negative)
    {
        Span<byte> text = stackalloc byte[24];
        int at = text.Length;
        for (int place = 0; digits > 0 || place <= scale; place++, digits /= 10)
        {
            if (place == scale && scale > 0)
                text[--at] = (byte)'.';
            text[--at] = (byte)('0' + (digits % 10));
        }

        if (negative)
            text[--at] = (byte)'-';
        writer.WriteRawValue(text[at..], skipInputValidation: true);
    }

    private int LengthAt(int field) => BinaryPrimitives.ReadInt32BigEndian(bytes.AsSpan(field));
}

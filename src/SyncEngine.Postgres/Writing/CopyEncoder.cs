using System.Buffers.Binary;
using System.Text;
using SyncEngine.Postgres.Values;
using SyncEngine.Sql.Target;
using SyncEngine.Values;

namespace SyncEngine.Postgres.Writing;

/// <summary>
/// Encodes rows for COPY. The binary format is cheapest for the server; the text format is for types that only the
/// server can parse.
/// </summary>
internal static class CopyEncoder
{
    /// <param name="starts">Receives the offset of each row in the buffer, followed by the end of the last row.</param>
    /// <returns>False if a value cannot be encoded in binary. The buffer is then incomplete.</returns>
    public static bool TryWriteBinary(
        PooledBuffer buffer,
        ColumnType[] types,
        List<TargetRow> rows,
        List<int>? starts = null
    )
    {
        if (types.Any(type => type.Kind is ValueKind.Array or ValueKind.Other))
            return false;

        buffer.Write([.. "PGCOPY\n"u8, 0xFF, (byte)'\r', (byte)'\n', 0, 0, 0, 0, 0, 0, 0, 0, 0]);
        int[] fields = [];
        foreach (TargetRow row in rows)
        {
            if (fields.Length != row.Source.Shape.Count)
                fields = new int[row.Source.Shape.Count];
            var copied = row.Source.Locate(fields) as BinaryCopyRows;
            starts?.Add(buffer.Length);
            BinaryPrimitives.WriteInt16BigEndian(buffer.Take(2), (short)types.Length);
            for (int i = 0; i < types.Length; i++)
            {
                if (copied is not null && row.Values[i] is PackedCell cell)
                    buffer.Write(copied.FieldAt(fields[cell.Ordinal]));
                else if (!TryWriteBinary(buffer, row.ValueAt(i), types[i]))
                    return false;
            }
        }

        starts?.Add(buffer.Length);
        BinaryPrimitives.WriteInt16BigEndian(buffer.Take(2), -1);
        return true;
    }

    public static void WriteText(PooledBuffer buffer, ColumnType[] types, List<TargetRow> rows)
    {
        foreach (TargetRow row in rows)
        {
            for (int i = 0; i < types.Length; i++)
            {
                string text = row.ValueAt(i) is { } value
                    ? PostgresText
                        .Format(value, types[i])
                        .Replace(@"\", @"\\")
                        .Replace("\t", @"\t")
                        .Replace("\n", @"\n")
                        .Replace("\r", @"\r")
                    : @"\N";
                Encoding.UTF8.GetBytes(text, buffer);
                buffer.Write(i + 1 < types.Length ? "\t"u8 : "\n"u8);
            }
        }
    }

    private static Span<byte> Field(PooledBuffer buffer, int length)
    {
        Span<byte> field = buffer.Take(4 + length);
        BinaryPrimitives.WriteInt32BigEndian(field, length);
        return field[4..];
    }

    private static bool TryWriteBinary(PooledBuffer buffer, object? value, ColumnType type)
    {
        switch (value)
        {
            case null:
                BinaryPrimitives.WriteInt32BigEndian(buffer.Take(4), -1);
                break;
            case string text when type.Kind is ValueKind.Text or ValueKind.Json:
                int version = type.Kind == ValueKind.Json && type.Storage == "jsonb" ? 1 : 0;
                Span<byte> field = Field(buffer, version + Encoding.UTF8.GetByteCount(text));
                field[..version].Fill(1);
                Encoding.UTF8.GetBytes(text, field[version..]);
                break;
            case long or int or short when type.Precision == 32:
                BinaryPrimitives.WriteInt32BigEndian(Field(buffer, 4), (int)ValueOrder.ToInt64(value));
                break;
            case long or int or short when type.Precision == 16:
                BinaryPrimitives.WriteInt16BigEndian(Field(buffer, 2), (short)ValueOrder.ToInt64(value));
                break;
            case long or int or short:
                BinaryPrimitives.WriteInt64BigEndian(Field(buffer, 8), ValueOrder.ToInt64(value));
                break;
            case decimal number:
                WriteNumeric(buffer, number);
                break;
            case DateTime time:
                BinaryPrimitives.WriteInt64BigEndian(
                    Field(buffer, 8),
                    (time.Ticks - PostgresTimes.Epoch.Ticks) / TimeSpan.TicksPerMicrosecond
                );
                break;
            case DateOnly date:
                BinaryPrimitives.WriteInt32BigEndian(
                    Field(buffer, 4),
                    date.DayNumber - DateOnly.FromDateTime(PostgresTimes.Epoch).DayNumber
                );
                break;
            case bool flag:
                Field(buffer, 1)[0] = flag ? (byte)1 : (byte)0;
                break;
            case double number:
                BinaryPrimitives.WriteDoubleBigEndian(Field(buffer, 8), number);
                break;
            case float number:
                BinaryPrimitives.WriteSingleBigEndian(Field(buffer, 4), number);
                break;
            case TimeOnly time:
                BinaryPrimitives.WriteInt64BigEndian(Field(buffer, 8), time.Ticks / TimeSpan.TicksPerMicrosecond);
                break;
            case Guid uuid:
                uuid.TryWriteBytes(Field(buffer, 16), bigEndian: true, out _);
                break;
            case byte[] bytes:
                bytes.CopyTo(Field(buffer, bytes.Length));
                break;
            default:
                return false;
        }

        return true;
    }

    private static void WriteNumeric(PooledBuffer buffer, decimal number)
    {
        Span<int> bits = stackalloc int[4];
        decimal.GetBits(number, bits);
        var digits = new UInt128((uint)bits[2], ((ulong)(uint)bits[1] << 32) | (uint)bits[0]);
        int fractionGroups = (number.Scale + 3) / 4;
        for (int scale = number.Scale; scale < fractionGroups * 4; scale++)
            digits *= 10;

        Span<short> groups = stackalloc short[10];
        int count = 0;
        while (digits != 0)
        {
            (digits, UInt128 group) = UInt128.DivRem(digits, 10_000);
            groups[count++] = (short)group;
        }

        Span<byte> field = Field(buffer, 8 + (2 * count));
        BinaryPrimitives.WriteInt16BigEndian(field, (short)count);
        BinaryPrimitives.WriteInt16BigEndian(field[2..], (short)(count - fractionGroups - 1));
        BinaryPrimitives.WriteInt16BigEndian(field[4..], number < 0 ? (short)0x4000 : (short)0);
        BinaryPrimitives.WriteInt16BigEndian(field[6..], number.Scale);
        for (int i = 0; i < count; i++)
            BinaryPrimitives.WriteInt16BigEndian(field[(8 + (2 * i))..], groups[count - 1 - i]);
    }
}

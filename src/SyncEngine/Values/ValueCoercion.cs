using System.Globalization;
using System.Text.Json;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Values;

/// <summary>
/// Converts a value to a target column's type, and throws if that would lose data. The only rounding allowed is to the
/// column's declared scale.
/// </summary>
internal static class ValueCoercion
{
    private static readonly string[] TimeFormats = ["HH:mm", "HH:mm:ss.FFFFFFF"];

    /// <summary>Whether at least some values of one type can be converted to the other.</summary>
    public static bool IsPossible(ColumnType from, ColumnType to) =>
        from.Kind == to.Kind
        || from.Kind is ValueKind.Any or ValueKind.Text or ValueKind.Other or ValueKind.Json
        || to.Kind is ValueKind.Any or ValueKind.Text or ValueKind.Other or ValueKind.Json
        || ((from.IsNumber || from.Kind == ValueKind.Boolean) && (to.IsNumber || to.Kind == ValueKind.Boolean))
        || (from.IsPointInTime && to.IsPointInTime)
        || (from.Kind, to.Kind) is (ValueKind.Uuid, ValueKind.Binary) or (ValueKind.Binary, ValueKind.Uuid);

    /// <exception cref="SyncException">The column cannot hold the value.</exception>
    public static object Convert(object value, ColumnType from, ColumnType to, TimeZonePair zones)
    {
        value = JsonValues.Normalize(value);
        return to.Kind switch
        {
            ValueKind.Text => ToText(value, from, to),
            ValueKind.Integer => ToInteger(value, to),
            ValueKind.Decimal => ToDecimal(value, to),
            ValueKind.Single or ValueKind.Double => ToFloat(value, to),
            ValueKind.Boolean => value is bool ? value : ValueText.ParseBoolean(ValueText.Format(value)),
            ValueKind.Date or ValueKind.Timestamp or ValueKind.Instant => ToPointInTime(value, from, to, zones),
            ValueKind.Time => ToTime(value, to),
            ValueKind.Uuid => ToUuid(value),
            ValueKind.Binary => ToBinary(value, to),
            ValueKind.Json => ToJson(value, from),
            ValueKind.Array => ToArray(value, from, to, zones),
            ValueKind.Other => value is object?[] or JsonElement
                ? JsonValues.ToJson(value, from)
                : ValueText.Format(value),
            _ => value,
        } ?? throw Refusal(value, to);
    }

    public static SyncException Refusal(object value, ColumnType to, string? why = null) =>
        new(
            Fault.Data,
            MessageCode.ValueDoesNotFit,
            $"{to.Name} cannot hold {why ?? (value is "" ? "an empty string" : "the value")}"
        )
        {
            Detail = $": \"{ValueText.Abbreviate(ValueText.Format(value), 80)}\"",
        };

    private static string ToText(object value, ColumnType from, ColumnType to)
    {
        string text =
            value as string ?? (value is object?[] items ? JsonValues.ToJson(items, from) : ValueText.Format(value));
        JsonValues.RequireUnicode(text);
        if (to.IsPadded || from.IsPadded)
            text = text.TrimEnd(' ');
        if (to.Length is int most && text.Length > most && text.EnumerateRunes().Count() is int length && length > most)
            throw Refusal(text, to, $"{length} characters");
        return text;
    }

    private static object? ToInteger(object value, ColumnType to)
    {
        long? number = value switch
        {
            long exact => exact,
            int exact => exact,
            short exact => exact,
            bool flag => flag ? 1 : 0,
            _ when ExactNumber.From(value)?.WithoutTrailingZeros() is { Scale: <= 0 } whole
                    && long.TryParse(whole.ToString(), CultureInfo.InvariantCulture, out long parsed) => parsed,
            _ => null,
        };
        if (number is not long result || (to.Precision is int bits and < 64 && result >> (bits - 1) is not (0 or -1)))
            return null;
        return value is long or int or short ? value : result;
    }

    private static object? ToDecimal(object value, ColumnType to)
    {
        if (value is long or int or short or bool)
            value = System.Convert.ToDecimal(value, CultureInfo.InvariantCulture);
        if (value is decimal plain && (to.Scale is null || (plain.Scale <= to.Scale && HasRoom(plain, to))))
            return value;
        if (ExactNumber.From(value) is not { } number)
            return ValueText.Format(value) is var text && ExactNumber.IsSpecial(text) ? text : null;

        if (to.Scale is int scale)
            number = number.WithScale(scale);
        return to.Scale is not null && number.Precision > to.Precision ? null : number.ToValue();
    }

    // A fast, approximate check that the number fits the precision. Near the limit it returns false, and the exact
    // comparison decides.
    private static bool HasRoom(decimal number, ColumnType to) =>
        to.Precision is null || Math.Abs((double)number) < 0.99 * Math.Pow(10, to.Precision.Value - to.Scale!.Value);

    private static object? ToFloat(object value, ColumnType to)
    {
        bool single = to.Kind == ValueKind.Single;
        if (single ? value is float : value is double)
            return value;

        string text = value is bool flag ? (flag ? "1" : "0") : ValueText.Format(value);
        if (!double.TryParse(text, NumberStyles.Float, CultureInfo.InvariantCulture, out double parsed))
            return null;

        object result = single ? (object)(float)parsed : parsed;
        return
            ExactNumber.IsSpecial(text)
            || (value is double wide && (float)wide == wide)
            || (ExactNumber.From(text) is { } wanted && ExactNumber.From(result)?.CompareTo(wanted) == 0)
            ? result
            : throw Refusal(value, to, "every digit of the value");
    }

    private static object? ToPointInTime(object value, ColumnType from, ColumnType to, TimeZonePair zones)
    {
        if (value is DateOnly && to.Kind == ValueKind.Date)
            return value;

        DateTime? found = value switch
        {
            DateTime given => given,
            DateOnly date => date.ToDateTime(TimeOnly.MinValue),
            string text => ValueText.ParseTime(text),
            _ => from.HoldsLooseTimes ? LenientTimeParser.Read(value) : null,
        };

        // Infinity, and years beyond 1 to 9999, stay text for a database that can hold them.
        if (found is not DateTime time)
            return value is string beyond && (beyond is "infinity" or "-infinity" || from.Kind == to.Kind)
                ? value
                : null;
        if (to.Kind != ValueKind.Instant && time.Kind == DateTimeKind.Utc)
            time = TimeZoneInfo.ConvertTimeFromUtc(time, zones.Target);

        if (to.Kind == ValueKind.Date)
            return time.TimeOfDay == TimeSpan.Zero
                ? DateOnly.FromDateTime(time)
                : throw Refusal(value, to, "a time of day");

        DateTimeKind kind = to.Kind == ValueKind.Instant ? DateTimeKind.Utc : DateTimeKind.Unspecified;
        long ticks = RoundTicks(
            kind == DateTimeKind.Utc && time.Kind != kind
                ? time.Ticks - zones.Source.GetUtcOffset(time).Ticks
                : time.Ticks,
            to.Scale
        );
        if (ticks < 0 || ticks > DateTime.MaxValue.Ticks)
            return null;
        return value is DateTime original && ticks == original.Ticks && kind == original.Kind
            ? value
            : new DateTime(ticks, kind);
    }

    private static object? ToTime(object value, ColumnType to)
    {
        if (value is "24:00:00")
            return value;
        if (
            value is not TimeOnly time
            && !TimeOnly.TryParseExact(
                value as string,
                TimeFormats,
                CultureInfo.InvariantCulture,
                DateTimeStyles.None,
                out time
            )
        )
            return null;

        long ticks = RoundTicks(time.Ticks, to.Scale);
        return ticks == TimeSpan.TicksPerDay ? "24:00:00" : new TimeOnly(ticks);
    }

    private static long RoundTicks(long ticks, int? scale)
    {
        long unit = 1;
        for (int digits = 7; digits > (scale ?? 7); digits--)
            unit *= 10;
        return (ticks + (unit / 2)) / unit * unit;
    }

    private static object? ToUuid(object value) =>
        value switch
        {
            Guid => value,
            byte[] { Length: 16 } bytes => new Guid(bytes, bigEndian: true),
            string text when Guid.TryParse(text, out Guid uuid) => uuid,
            _ => null,
        };

    private static byte[]? ToBinary(object value, ColumnType to) =>
        (value is Guid uuid ? uuid.ToByteArray(bigEndian: true) : value as byte[]) is { } bytes
        && !(bytes.Length > to.Length)
            ? bytes
            : null;

    private static string ToJson(object value, ColumnType from)
    {
        if (value is not string text || from.Kind is not (ValueKind.Json or ValueKind.Text or ValueKind.Any))
            return JsonValues.ToJson(value, from);

        JsonValues.RequireUnicode(text);
        JsonValues.Parse(text).Dispose();
        return text;
    }

    private static object? ToArray(object value, ColumnType from, ColumnType to, TimeZonePair zones) =>
        value switch
        {
            object?[] items => Array.ConvertAll(items, item => item switch
                {
                    null => null,
                    object?[] => Convert(item, from, to, zones),
                    _ => Convert(item, from.Element ?? ColumnType.Any, to.Element!, zones),
                }),
            string => value,
            _ => null,
        };
}

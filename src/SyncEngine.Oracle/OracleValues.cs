using System.Globalization;
using System.Text;
using Oracle.ManagedDataAccess.Client;
using Oracle.ManagedDataAccess.Types;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>
/// Converts values to and from ODP.NET's types. By default, ODP.NET would bind a DATE as a TIMESTAMP, and read
/// NUMBER(10,2) as a double.
/// </summary>
internal static class OracleValues
{
    /// <summary>
    /// Creates a parameter. The type is set before the value. No size is set, because ODP.NET would truncate a longer
    /// value to it.
    /// </summary>
    public static OracleParameter Parameter(string name, BoundValue bind) =>
        new()
        {
            ParameterName = name,
            OracleDbType = TypeOf(bind.Type),
            Value = ToDriver(bind.Value, bind.Type),
        };

    /// <summary>One column of many rows, for array binding.</summary>
    public static OracleParameter ArrayParameter(string name, ColumnType type, IEnumerable<object?> values) =>
        new()
        {
            ParameterName = name,
            OracleDbType = TypeOf(type),
            Value =
                type.IsPointInTime && values.Any(value => value is string)
                    ? values.Select(value => value is null ? DBNull.Value : ToDriverTime(value, type)).ToArray()
                    : values.Select(value => ToDriver(value, type)).ToArray(),
        };

    public static ValueReader ReaderFor(ColumnType type) =>
        type.Kind switch
        {
            ValueKind.Integer => (reader, i) => reader.GetInt64(i),
            ValueKind.Decimal => (reader, i) => Number(((OracleDataReader)reader).GetOracleDecimal(i)),
            ValueKind.Single => (reader, i) => reader.GetFloat(i),
            ValueKind.Double => (reader, i) => reader.GetDouble(i),
            ValueKind.Boolean => (reader, i) => reader.GetBoolean(i),
            ValueKind.Timestamp or ValueKind.Instant => (reader, i) => ReadTime((OracleDataReader)reader, i, type),

            // An empty LOB is not NULL in Oracle, though an empty string is.
            ValueKind.Binary => (reader, i) => reader.GetValue(i),
            _ => (reader, i) => reader.GetString(i),
        };

    public static object Number(OracleDecimal number) => OracleNumbers.Decode(number)?.ToValue() ?? number.ToString();

    public static object Time(OracleTimeStamp time, DateTimeKind kind) =>
        Time((time.Year, time.Month, time.Day), new(time.Hour, time.Minute, time.Second), time.Nanosecond, kind);

    public static object Time(OracleDate date) =>
        Time((date.Year, date.Month, date.Day), new(date.Hour, date.Minute, date.Second), 0, DateTimeKind.Unspecified);

    /// <summary>
    /// Reads a time. Oracle stores whatever bytes a client sends as a date, and ODP.NET throws if they are not a valid
    /// date.
    /// </summary>
    /// <exception cref="SyncException">With <see cref="Fault.Data"/>, if the stored date is not valid.</exception>
    public static object RequireTime(Func<object> read, Func<string> columnName)
    {
        try
        {
            return read();
        }
        catch (Exception error) when (error is OverflowException or ArgumentOutOfRangeException)
        {
            throw new SyncException(
                Fault.Data,
                MessageCode.ValueDoesNotFit,
                $"{columnName()}: the stored value is not a valid date"
            );
        }
    }

    private static object ReadTime(OracleDataReader reader, int ordinal, ColumnType type) =>
        RequireTime(
            () =>
                type.Storage == "DATE"
                    ? Time(reader.GetOracleDate(ordinal))
                    : Time(
                        reader.GetOracleTimeStamp(ordinal),
                        type.Kind == ValueKind.Instant ? DateTimeKind.Utc : DateTimeKind.Unspecified
                    ),
            () => reader.GetName(ordinal)
        );

    /// <summary>
    /// Returns a <see cref="DateTime"/>, or text for a time that a DateTime cannot hold: a year before 1, more than
    /// seven fractional digits, or a day such as 1500-02-29, which exists because Oracle's calendar is Julian before
    /// 1582.
    /// </summary>
    private static object Time(
        (int Year, int Month, int Day) date,
        TimeOnly time,
        int nanoseconds,
        DateTimeKind kind
    ) =>
        date.Year > 0 && date.Day <= DateTime.DaysInMonth(date.Year, date.Month) && nanoseconds % 100 == 0
            ? new DateTime(new(date.Year, date.Month, date.Day), time, kind).AddTicks(nanoseconds / 100)
            : string.Create(
                CultureInfo.InvariantCulture,
                $"{Math.Abs(date.Year):0000}-{date.Month:00}-{date.Day:00}T{time:HH:mm:ss}.{nanoseconds:000000000}{(kind == DateTimeKind.Utc ? "Z" : "")}{(date.Year > 0 ? "" : " BC")}"
            );

    private static OracleDbType TypeOf(ColumnType type) =>
        type.Storage switch
        {
            "NUMBER" or "FLOAT" => OracleDbType.Decimal,
            "BINARY_FLOAT" => OracleDbType.BinaryFloat,
            "BINARY_DOUBLE" => OracleDbType.BinaryDouble,
            "CHAR" => OracleDbType.Char,
            "NCHAR" => OracleDbType.NChar,
            "NVARCHAR2" => OracleDbType.NVarchar2,
            "CLOB" or "JSON" or "XMLTYPE" => OracleDbType.Clob,
            "NCLOB" => OracleDbType.NClob,
            "LONG" => OracleDbType.Long,
            "RAW" => OracleDbType.Raw,
            "BLOB" => OracleDbType.Blob,
            "LONG RAW" => OracleDbType.LongRaw,
            "DATE" => OracleDbType.Date,
            "TIMESTAMP" => OracleDbType.TimeStamp,
            OracleTypes.WithZone or OracleTypes.WithLocalZone => OracleDbType.TimeStampTZ,
            "BOOLEAN" => OracleDbType.Boolean,
            "" when type.Kind == ValueKind.Integer => OracleDbType.Decimal,
            "" when type.Kind == ValueKind.Instant => OracleDbType.TimeStamp,
            _ => OracleDbType.Varchar2,
        };

    /// <summary>
    /// Converts a time to ODP.NET's own type, which can also hold the times that the engine keeps as text.
    /// </summary>
    private static object ToDriverTime(object value, ColumnType type)
    {
        OracleTimeStamp time = value is string text
            ? OracleTimeText.Parse(text, type) ?? throw ValueCoercion.Refusal(value, type)
            : new OracleTimeStamp((DateTime)value);
        return TypeOf(type) switch
        {
            OracleDbType.Date => new OracleDate(time.Year, time.Month, time.Day, time.Hour, time.Minute, time.Second),
            OracleDbType.TimeStampTZ => new OracleTimeStampTZ(
                time.Year,
                time.Month,
                time.Day,
                time.Hour,
                time.Minute,
                time.Second,
                time.Nanosecond,
                "+00:00"
            ),
            _ => (object)time,
        };
    }

    /// <summary>
    /// Converts a value for binding. All values of a column get the same .NET type, as array binding requires.
    /// </summary>
    private static object ToDriver(object? value, ColumnType type) =>
        value switch
        {
            null => DBNull.Value,
            _ when TypeOf(type) == OracleDbType.Decimal => value is string text
                ? OracleNumbers.Encode(ExactNumber.From(text)!.Value)!.Value
                : new OracleDecimal(Convert.ToDecimal(value, CultureInfo.InvariantCulture)),
            string when type.IsPointInTime => ToDriverTime(value, type),
            DateTime time when TypeOf(type) == OracleDbType.TimeStampTZ => new DateTimeOffset(
                time.Ticks,
                TimeSpan.Zero
            ),
            DateTime time => new DateTime(
                type.Storage == "DATE" ? time.Ticks - (time.Ticks % TimeSpan.TicksPerSecond) : time.Ticks,
                DateTimeKind.Unspecified
            ),

            // Only ASCII is padded here. Other characters may take several bytes, so the server pads such text.
            string text when type is { IsPadded: true, Length: int length } && Ascii.IsValid(text) => text.PadRight(
                length
            ),
            _ => value,
        };
}

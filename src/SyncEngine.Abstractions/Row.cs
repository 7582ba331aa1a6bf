using System.Globalization;

namespace SyncEngine;

/// <summary>One row. Column names match without regard to case, unless that is ambiguous.</summary>
public sealed class Row
{
    private readonly int _start;
    private PackedRows? _packed;
    private object?[]? _values;

    /// <summary>Creates a row with no columns.</summary>
    public Row()
        : this(NameList.Empty, []) { }

    internal Row(NameList shape, object?[] values)
    {
        Shape = shape;
        _values = values;
    }

    internal Row(NameList shape, PackedRows packed, int start) => (Shape, _packed, _start) = (shape, packed, start);

    /// <summary>The names of the row's columns, in order.</summary>
    public IReadOnlyList<string> Columns => Shape.All;

    internal NameList Shape { get; private set; }

    internal object?[] Values => _values ?? Unpack();

    internal bool IsShared { get; set; }

    /// <summary>
    /// Records which rows the database joined, indexed by the position of the linked entry. A child row and its parent
    /// rows have the same positive number there. The number is 0 if the row took no part in that link.
    /// </summary>
    internal int[]? Ties { get; set; }

    /// <summary>
    /// Like <see cref="Ties"/>, for a parent row that links through an array. It has one number for each element.
    /// </summary>
    internal int[]?[]? ElementTies { get; set; }

    /// <summary>A column's value; <see langword="null"/> is NULL. Setting a new name adds a column.</summary>
    /// <exception cref="KeyNotFoundException">The column that is read does not exist.</exception>
    public object? this[string column]
    {
        get => Values[Shape.Require(column, "column")];
        set
        {
            if (IsShared)
                throw new InvalidOperationException(
                    "A lookup's rows are shared by all entities. Change a Copy() instead."
                );

            int index = Shape.IndexOf(column);
            if (index < 0)
            {
                index = Shape.Count;
                _values = [.. Values, null];
                Shape = Shape.With(column);
            }

            Values[index] = value is DBNull ? null : value;
        }
    }

    /// <summary>Whether the row has this column.</summary>
    public bool Contains(string column) => Shape.IndexOf(column) >= 0;

    /// <summary>A new row with the same columns and values.</summary>
    public Row Copy() => new(Shape, [.. Values]) { Ties = Ties, ElementTies = ElementTies };

    /// <summary>
    /// A column's value, converted with the invariant culture. Ask for a nullable type where NULL can occur.
    /// </summary>
    /// <exception cref="InvalidCastException">The value does not fit <typeparamref name="T"/>.</exception>
    public T Get<T>(string column)
    {
        object? value = this[column];
        if (value is T same)
            return same;
        if (value is null)
            return default(T) is null
                ? default!
                : throw new InvalidCastException($"Column \"{column}\" is NULL. Ask for {typeof(T).Name}? instead.");

        try
        {
            return (T)ConvertTo(Nullable.GetUnderlyingType(typeof(T)) ?? typeof(T), value);
        }
        catch (Exception error)
            when (error is FormatException or OverflowException or InvalidCastException or ArgumentException)
        {
            throw new InvalidCastException(
                $"Column \"{column}\" holds a {value.GetType().Name} that does not fit {typeof(T).Name}.",
                error
            );
        }
    }

    /// <summary>Finds the offsets of the first fields of a row that has not been decoded yet.</summary>
    /// <returns>The packed rows that hold the fields, or null if the row is already decoded.</returns>
    internal PackedRows? Locate(Span<int> fields)
    {
        _packed?.Locate(_start, fields);
        return _packed;
    }

    /// <summary>Reads one value without decoding the rest of the row.</summary>
    internal object? Peek(int ordinal)
    {
        Span<int> fields = stackalloc int[_packed is null ? 0 : ordinal + 1];
        return Locate(fields) is { } packed ? packed.Read(fields[ordinal], ordinal) : Values[ordinal];
    }

    private object?[] Unpack()
    {
        Span<int> fields = stackalloc int[Shape.Count];
        PackedRows packed = Locate(fields)!;
        object?[] values = new object?[fields.Length];
        for (int i = 0; i < values.Length; i++)
            values[i] = packed.Read(fields[i], i);
        _packed = null;
        return _values = values;
    }

    private static object ConvertTo(Type type, object value)
    {
        CultureInfo invariant = CultureInfo.InvariantCulture;
        switch (value)
        {
            case DateTime time when type == typeof(DateTimeOffset):
                return new DateTimeOffset(time.Ticks, TimeSpan.Zero);
            case DateTime time when type == typeof(DateOnly):
                return DateOnly.FromDateTime(time);
            case DateOnly date when type == typeof(DateTime):
                return date.ToDateTime(TimeOnly.MinValue);
            case DateTime or DateOnly or TimeOnly when type == typeof(string):
                return ((IFormattable)value).ToString("O", invariant);
            case IFormattable formattable when type == typeof(string):
                return formattable.ToString(null, invariant);
            case string text when type == typeof(Guid):
                return Guid.Parse(text);
            case string text when type == typeof(DateOnly):
                return DateOnly.Parse(text, invariant);
            case string text when type == typeof(DateTime):
                return DateTime.Parse(text, invariant, DateTimeStyles.AdjustToUniversal);
            case string text when type == typeof(DateTimeOffset):
                return DateTimeOffset.Parse(text, invariant, DateTimeStyles.AssumeUniversal);
            case string text when type.IsEnum:
                return Enum.Parse(type, text, ignoreCase: true);
            case object?[] items when type.GetElementType() is { } element:
                var array = Array.CreateInstance(element, items.Length);
                for (int i = 0; i < items.Length; i++)
                {
                    Type? underlying = Nullable.GetUnderlyingType(element);
                    if (items[i] is { } item)
                        array.SetValue(
                            element.IsInstanceOfType(item) ? item : ConvertTo(underlying ?? element, item),
                            i
                        );
                    else if (element.IsValueType && underlying is null)
                        throw new InvalidCastException("The array holds a NULL.");
                }

                return array;
            case decimal
            or double
            or float
                when Type.GetTypeCode(type) is >= TypeCode.SByte and <= TypeCode.UInt64
                    && Convert.ToDecimal(value, invariant) % 1 != 0:
                throw new InvalidCastException("The fraction would be lost.");
            default:
                return Convert.ChangeType(value, type, invariant);
        }
    }
}

using System.Collections.Concurrent;

namespace SyncEngine;

/// <summary>A whole reference table. Its rows are shared by all entities, and cannot be changed.</summary>
public sealed class Lookup
{
    private readonly ConcurrentDictionary<string, ILookup<object?, Row>> _indexes = new();

    internal Lookup(IReadOnlyList<Row> rows)
    {
        foreach (Row row in rows)
            row.IsShared = true;
        Rows = rows;
    }

    /// <summary>Every row of the table.</summary>
    public IReadOnlyList<Row> Rows { get; }

    /// <summary>
    /// The first row whose column equals the value, or <see langword="null"/>. See <see cref="FindAll"/>.
    /// </summary>
    public Row? Find(string column, object? value) => FindAll(column, value).FirstOrDefault();

    /// <summary>
    /// The rows whose column equals the value, through an index built on first use. Numbers match across types,
    /// trailing spaces (CHAR padding) are ignored, and NULL matches nothing.
    /// </summary>
    public IEnumerable<Row> FindAll(string column, object? value) =>
        value is null
            ? []
            : _indexes.GetOrAdd(column, static (name, rows) => rows.ToLookup(row => JoinValue(row[name])), Rows)[
                JoinValue(value)
            ];

    /// <summary>Normalizes a value, so that values that SQL would join are equal in .NET too.</summary>
    internal static object? JoinValue(object? value) =>
        value switch
        {
            string text => text.TrimEnd(' '),
            int number => (long)number,
            short number => (long)number,
            byte number => (long)number,
            decimal number when decimal.IsInteger(number) && number is >= long.MinValue and <= long.MaxValue =>
                (long)number,
            double number when double.IsInteger(number) && Math.Abs(number) < 9e18 => (long)number,
            byte[] bytes => Convert.ToBase64String(bytes),
            _ => value,
        };
}

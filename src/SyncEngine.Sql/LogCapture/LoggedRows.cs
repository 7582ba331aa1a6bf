using SyncEngine.Keys;

namespace SyncEngine.Sql.LogCapture;

/// <summary>Receives rows that have the same <see cref="WatchedTable.Layout"/>.</summary>
internal delegate void LoggedRowSink(string layout, IEnumerable<string> rows);

/// <summary>
/// The distinct rows that a log has reported for one domain, reduced to the columns that lead to keys. A row is one text, in
/// a form that is stored in the control tables.
/// </summary>
internal sealed class LoggedRows(int rowsInMemory) : IDisposable
{
    /// <summary>Stands for a change that could belong to any entity, such as a TRUNCATE.</summary>
    public const string Unknown = "*";

    private const char Separator = '\0';

    /// <summary>Begins each value that is not NULL, which tells an empty string from NULL.</summary>
    private const string ValuePrefix = "=";

    private readonly Dictionary<string, KeySet> _rows = [];

    public long Count => _rows.Values.Sum(rows => rows.Count);

    public static string Join(string?[] values) =>
        values is [var only] ? Prefixed(only) : string.Join(Separator, Array.ConvertAll(values, Prefixed));

    /// <summary>A value that contains the separator splits into too many parts. PostgreSQL's text never contains it.</summary>
    public static string?[] Split(string row) =>
        Array.ConvertAll(row.Split(Separator), part => part == "" ? null : part[ValuePrefix.Length..]);

    /// <param name="row">The result of <see cref="Join"/>, or <see cref="Unknown"/>.</param>
    public void Add(WatchedTable table, string row)
    {
        if (!_rows.TryGetValue(table.Layout, out KeySet? rows))
            _rows[table.Layout] = rows = new(rowsInMemory);
        rows.Add(new(row));
    }

    public void CopyTo(LoggedRowSink sink)
    {
        foreach ((string layout, KeySet rows) in _rows)
            sink(layout, rows.Read().Select(row => row.Text));
    }

    public void Dispose()
    {
        foreach (KeySet rows in _rows.Values)
            rows.Dispose();
        _rows.Clear();
    }

    private static string Prefixed(string? value) => value is null ? "" : ValuePrefix + value;
}

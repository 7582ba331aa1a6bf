using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Values;

namespace SyncEngine.Sql.LogCapture;

/// <summary>
/// Turns <see cref="LoggedRows"/> into entity keys. A row that holds its key yields it at once. Any other row is kept until
/// its transaction is visible, because finding its key takes a query.
/// </summary>
/// <param name="watches">The domain's watches by their <see cref="WatchedTable.Layout"/>.</param>
/// <param name="parse">
/// Converts the log's text for a value. It throws FormatException or OverflowException if it cannot.
/// </param>
internal sealed class LoggedChanges(
    ILookup<string, LogWatch> watches,
    DomainKeySet keys,
    Func<string, ColumnType, object> parse
) : IDisposable
{
    private readonly Dictionary<LogWatch, KeySet> _rows = new(ReferenceEqualityComparer.Instance);

    public void Add(string layout, IEnumerable<string> rows)
    {
        if (!watches.Contains(layout))
        {
            string?[] parts = LoggedRows.Split(layout);
            AddOutdated(table: parts[0], columns: parts[2..], rows);
            return;
        }

        LogWatch[] matching = [.. watches[layout]];
        foreach (string row in rows)
        {
            foreach (LogWatch watch in matching)
                Add(watch, row);
        }
    }

    /// <summary>Queries the source for the keys of the kept rows.</summary>
    public async Task ResolveRowsAsync(CancellationToken cancel)
    {
        foreach ((LogWatch watch, KeySet rows) in _rows)
        {
            try
            {
                IEnumerable<object?[]?> parsed = rows.Read().Select(row => Parse(watch, row.Text));
                await watch.KeyResolver.ResolveAsync(parsed.OfType<object?[]>(), SetOf(watch), cancel);
            }
            catch (SyncException error) when (error.Fault == Fault.Data)
            {
                // A query that fails on one row must not block the log, so every entity is compared instead.
                keys.Everything.Add(watch.Pipeline);
            }
        }
    }

    public void Dispose()
    {
        foreach (KeySet rows in _rows.Values)
            rows.Dispose();
    }

    /// <summary>Adds rows that were stored for the domain when it needed other columns than it does now.</summary>
    private void AddOutdated(string? table, string?[] columns, IEnumerable<string> rows)
    {
        List<(LogWatch Watch, int[] Positions)> projections =
        [
            .. from watch in watches.SelectMany(ofLayout => ofLayout)
            where watch.KeyResolver.Table.Id == table
            select (watch, watch.KeyResolver.Columns.Select(column => Array.IndexOf(columns, column.Name)).ToArray()),
        ];
        foreach (string row in rows)
        {
            string?[] values = LoggedRows.Split(row);
            foreach ((LogWatch watch, int[] positions) in projections)
            {
                bool isComplete =
                    row != LoggedRows.Unknown && values.Length == columns.Length && !positions.Contains(-1);
                Add(
                    watch,
                    isComplete ? LoggedRows.Join(Array.ConvertAll(positions, at => values[at])) : LoggedRows.Unknown
                );
            }
        }
    }

    private void Add(LogWatch watch, string row)
    {
        if (watch.KeyResolver.Search is null)
        {
            if (Parse(watch, row) is { } values && watch.KeyResolver.KeyOf(values) is { } key)
                SetOf(watch).Add(key);
            return;
        }

        if (!_rows.TryGetValue(watch, out KeySet? rows))
            _rows[watch] = rows = new();
        rows.Add(new(row));
    }

    private KeySet SetOf(LogWatch watch) =>
        watch.KeyResolver.IsInferred ? keys.SinkOf(watch.Pipeline).Inferred : keys[watch.Pipeline];

    /// <returns>Null if the row does not parse, as when it was logged before a column changed its type.</returns>
    private object?[]? Parse(LogWatch watch, string row)
    {
        IReadOnlyList<Column> columns = watch.KeyResolver.Columns;
        string?[] texts = LoggedRows.Split(row);
        if (row == LoggedRows.Unknown || texts.Length != columns.Count)
            return MarkEverything(watch);

        try
        {
            object?[] values = new object?[texts.Length];
            for (int i = 0; i < texts.Length; i++)
                values[i] = texts[i] is { } text
                    ? parse((string)columns[i].Type.Unpadded(text)!, columns[i].Type)
                    : null;
            return values;
        }
        catch (Exception error) when (error is FormatException or OverflowException)
        {
            return MarkEverything(watch);
        }
    }

    /// <summary>A row that cannot be read could belong to any entity.</summary>
    private object?[]? MarkEverything(LogWatch watch)
    {
        keys.Everything.Add(watch.Pipeline);
        return null;
    }
}

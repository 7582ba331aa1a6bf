using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Values;

namespace SyncEngine.Sql.LogCapture;

/// <summary>
/// Turns the rows that a log reports into entity keys. A row that holds its key yields it at once. Any other row is
/// kept until its transaction is visible, because finding its key takes a query.
/// </summary>
/// <param name="parse">
/// Converts the log's text for a value. It throws FormatException or OverflowException if it cannot.
/// </param>
internal sealed class LoggedChanges(int pipelines, int keysInMemory, Func<string, ColumnType, object> parse)
{
    /// <summary>Separates the values of a kept row.</summary>
    private const char Separator = '\0';

    /// <summary>Begins each kept value that is not NULL, which tells an empty string from NULL.</summary>
    private const char ValuePrefix = '=';

    private readonly Dictionary<LogWatch, KeySet> _rows = new(ReferenceEqualityComparer.Instance);

    public DomainKeySet Keys { get; } = new(pipelines, keysInMemory);

    /// <param name="texts">The row's values for the columns of the watch's key resolver.</param>
    public void Add(LogWatch watch, string?[] texts)
    {
        if (watch.KeyResolver.Search is null)
        {
            if (Parse(watch, texts) is { } row && watch.KeyResolver.KeyOf(row) is { } key)
                SetOf(watch).Add(key);
            return;
        }

        if (!_rows.TryGetValue(watch, out KeySet? rows))
            _rows[watch] = rows = new();
        rows.Add(new(string.Join(Separator, texts.Select(text => text is null ? "" : ValuePrefix + text))));
    }

    /// <summary>Queries the source for the keys of the kept rows, and adds them to <see cref="Keys"/>.</summary>
    public async Task ResolveRowsAsync(CancellationToken cancel)
    {
        foreach ((LogWatch watch, KeySet rows) in _rows)
        {
            try
            {
                IEnumerable<object?[]?> parsed = rows.Read().Select(row => ParseKept(watch, row.Text));
                await watch.KeyResolver.ResolveAsync(parsed.OfType<object?[]>(), SetOf(watch), cancel);
            }
            catch (SyncException error) when (error.Fault == Fault.Data)
            {
                // A query that fails on one row must not block the log, so every entity is compared instead.
                Keys.Everything.Add(watch.Pipeline);
            }
        }
    }

    /// <summary>Frees the kept rows. Whoever takes <see cref="Keys"/> disposes of those.</summary>
    public void DisposeRows()
    {
        foreach (KeySet rows in _rows.Values)
            rows.Dispose();
    }

    private KeySet SetOf(LogWatch watch) =>
        watch.KeyResolver.IsInferred ? Keys.SinkOf(watch.Pipeline).Inferred : Keys[watch.Pipeline];

    /// <summary>
    /// A value that contains the separator splits into too many parts. PostgreSQL's text never contains it.
    /// </summary>
    private object?[]? ParseKept(LogWatch watch, string row)
    {
        string?[] texts = [.. row.Split(Separator).Select(part => part == "" ? null : part[1..])];
        return texts.Length == watch.KeyResolver.Columns.Count ? Parse(watch, texts) : MarkEverything(watch);
    }

    /// <returns>Null if a value does not parse, as in a row that was logged before its column changed type.</returns>
    private object?[]? Parse(LogWatch watch, string?[] texts)
    {
        try
        {
            return [.. texts.Zip(watch.KeyResolver.Columns, ParseValue)];
        }
        catch (Exception error) when (error is FormatException or OverflowException)
        {
            return MarkEverything(watch);
        }
    }

    private object? ParseValue(string? text, Column column) =>
        text is null ? null : parse((string)column.Type.Unpadded(text)!, column.Type);

    /// <summary>A row that cannot be read could belong to any entity.</summary>
    private object?[]? MarkEverything(LogWatch watch)
    {
        Keys.Everything.Add(watch.Pipeline);
        return null;
    }
}

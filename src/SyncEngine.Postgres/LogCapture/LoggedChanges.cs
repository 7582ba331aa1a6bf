using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Postgres.Values;
using SyncEngine.Values;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>What some transactions have changed: keys, and rows whose keys can be searched for once those transactions are visible.</summary>
internal sealed class LoggedChanges(int pipelines, int keysInMemory)
{
    /// <summary>No text of this server has it.</summary>
    private const char Separator = '\0';

    /// <summary>Begins each value that is not NULL.</summary>
    private const char Given = '=';

    private readonly Dictionary<Watch, KeySet> _rows = new(ReferenceEqualityComparer.Instance);

    public DomainKeySet Keys { get; } = new(pipelines, keysInMemory);

    /// <param name="texts">Those of the trail's columns.</param>
    public void Add(Watch watch, string?[] texts)
    {
        if (watch.KeyResolver.Search is null)
        {
            if (Parse(watch, texts) is { } row && watch.KeyResolver.KeyOf(row) is { } key)
                SetOf(watch).Add(key);
            return;
        }

        if (!_rows.TryGetValue(watch, out KeySet? rows))
            _rows[watch] = rows = new();
        rows.Add(new(string.Join(Separator, texts.Select(text => text is null ? "" : Given + text))));
    }

    /// <summary>Turns the rows into keys.</summary>
    public async Task FollowAsync(CancellationToken cancel)
    {
        foreach ((Watch watch, KeySet rows) in _rows)
        {
            IEnumerable<object?[]?> parsed =
                from row in rows.Read()
                select Parse(watch, [.. row.Text.Split(Separator).Select(part => part == "" ? null : part[1..])]);
            try
            {
                await watch.KeyResolver.ResolveAsync(parsed.OfType<object?[]>(), SetOf(watch), cancel);
            }
            catch (SyncException error) when (error.Fault == Fault.Data)
            {
                // One entity that its query fails on must not block the slot.
                Keys.Everything.Add(watch.Pipeline);
            }
        }
    }

    /// <summary>The keys are not disposed of, since they are handed on.</summary>
    public void DropRows()
    {
        foreach (KeySet rows in _rows.Values)
            rows.Dispose();
    }

    private KeySet SetOf(Watch watch) =>
        watch.KeyResolver.IsInferred ? Keys.SinkOf(watch.Pipeline).Inferred : Keys[watch.Pipeline];

    /// <returns>Null for a row from before a column changed its type, which could belong to any entity.</returns>
    private object?[]? Parse(Watch watch, string?[] texts)
    {
        try
        {
            return [.. texts.Zip(watch.KeyResolver.Columns, (text, column) => Parse(text, column.Type))];
        }
        catch (Exception error) when (error is FormatException or OverflowException)
        {
            Keys.Everything.Add(watch.Pipeline);
            return null;
        }
    }

    private static object? Parse(string? text, ColumnType type) =>
        text is null ? null : PostgresText.Parse((string)type.Unpadded(text)!, type);
}

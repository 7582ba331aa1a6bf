using System.Globalization;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Control;

/// <summary>
/// Reads and writes one domain's rows of <c>data_sync_state</c>. A value that is too long for some databases is stored
/// in parts: for three parts, the entry's row holds <c>+3</c>, and the rows <c>name+1</c> to <c>name+3</c> hold the
/// text. Calls must not overlap.
/// </summary>
internal sealed class StateTable(ControlSql sql, string domain)
{
    /// <summary>
    /// Keeps a part below 4,000 bytes. A character is one byte, because state is JSON with all non-ASCII characters
    /// escaped.
    /// </summary>
    private const int PartLength = 3900;

    private const char Mark = '+';

    private readonly HashSet<string> _inParts = [];

    public Statement Query => Statement.Of(sql.ReadState, domain);

    public async Task<Dictionary<string, string>> ReadAsync(SqlSession session, CancellationToken cancel) =>
        EntriesOf(await session.QueryAsync<(string, string?)>(Query, cancel));

    /// <param name="rows">The result of <see cref="Query"/>.</param>
    public Dictionary<string, string> EntriesOf(List<(string Name, string? Value)> rows)
    {
        var stored = rows.ToDictionary(row => row.Name, row => row.Value ?? "");
        Dictionary<string, string> entries = [];
        foreach ((string name, string value) in stored.Where(row => !row.Key.Contains(Mark)))
        {
            entries[name] = value;
            if (value is not [Mark, .. var count])
                continue;

            IEnumerable<int> numbers = Enumerable.Range(1, int.Parse(count, CultureInfo.InvariantCulture));
            entries[name] = string.Concat(numbers.Select(number => stored.GetValueOrDefault(Numbered(name, number))));
            _inParts.Add(name);
        }

        return entries;
    }

    /// <param name="value">Null removes the entry.</param>
    public async Task WriteAsync(SqlSession session, string name, string? value, CancellationToken cancel)
    {
        bool isLong = value?.Length > PartLength;
        if (!isLong && !_inParts.Contains(name))
        {
            await WriteRowAsync(session, name, value, cancel);
            return;
        }

        List<object?[]> parts = isLong ? [.. value!.Chunk(PartLength).Select(RowOf)] : [];
        try
        {
            // The entry's own row is written first. Its row lock makes a second writer wait, so that the parts of two
            // values are never mixed.
            await session.BeginAsync(snapshot: false, cancel);
            await WriteRowAsync(session, name, isLong ? Numbered("", parts.Count) : value, cancel);
            await session.ExecuteAsync(Statement.Of(sql.DeleteStateLike, domain, $"{name}{Mark}%"), cancel);
            await session.ExecuteManyAsync(
                sql.InsertState,
                [ColumnType.Text, ColumnType.Text, ColumnType.Text],
                parts,
                cancel
            );
            await session.CommitAsync(cancel);
            _inParts.Add(name);
        }
        finally
        {
            await session.EndAsync();
        }

        object?[] RowOf(char[] text, int index) => [domain, Numbered(name, index + 1), new string(text)];
    }

    private static string Numbered(string name, int number) =>
        string.Create(CultureInfo.InvariantCulture, $"{name}{Mark}{number}");

    private async Task WriteRowAsync(SqlSession session, string name, string? value, CancellationToken cancel)
    {
        if (value is null)
            await session.ExecuteAsync(Statement.Of(sql.DeleteState, domain, name), cancel);
        else if (session.Database.SendsBatches)
            await session.SendAsync([new(Of(sql.InsertStateIfAbsent)), new(Of(sql.UpdateState))], cancel);
        else if (await session.ExecuteAsync(Of(sql.UpdateState), cancel) == 0)
            await session.ExecuteAsync(Of(sql.InsertState), cancel);

        Statement Of(string text) => Statement.Of(text, domain, name, value);
    }
}

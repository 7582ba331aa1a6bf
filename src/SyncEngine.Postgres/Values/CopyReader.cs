using System.Buffers.Binary;
using System.Globalization;
using Npgsql;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Postgres.Values;

/// <summary>
/// Reads the rows of a batch of keys with binary COPY, and keeps them in that format without decoding the values.
/// </summary>
internal sealed class CopyReader(PackedRead read, NameList shape, RowSink take)
{
    private const int HeaderBytes = 19;

    /// <summary>Stays under the 85,000 bytes from which an array goes on the large object heap.</summary>
    private const int ChunkBytes = 80_000;

    private readonly ColumnType[] _types = [.. read.Columns.Select(column => column.Type)];

    /// <summary>The field that tells a row's key. A join sends the key's number after the columns.</summary>
    private readonly int _keyAt = read is PackedReadByValue byValue ? byValue.KeyAt : read.Columns.Count;

    private bool HasUuids => _keyAt < _types.Length && _types[_keyAt].Kind == ValueKind.Uuid;

    /// <returns>False if the sink ended the reading.</returns>
    public async Task<bool> ReadAsync(SqlSession session, CancellationToken cancel)
    {
        SqlDialect dialect = session.Database.Dialect;
        string selection = read is PackedReadByValue byValue
            ? $"{byValue.Selection} {Comparison(byValue, dialect)}"
            : ((PackedReadByJoin)read).Build(value => TextArray((string?[])value!));
        string query = $"{selection} and {TypeCheck(dialect)}";
        try
        {
            return await session.GuardAsync(
                () => CopyAsync((NpgsqlConnection)session.Connection, query, cancel),
                cancel
            );
        }
        catch (SyncException error)
            when (error.InnerException is PostgresException { SqlState: PostgresErrorCodes.UndefinedFunction })
        {
            throw new SyncException(
                Fault.Outdated,
                $"A column changed its type during the run. {error.Message}",
                error.InnerException
            );
        }
    }

    /// <summary>
    /// An array of users' texts as a literal, which has the default collation as a parameter does. In an escape string, the
    /// meaning of a backslash does not depend on the server's settings.
    /// </summary>
    private static string TextArray(string?[] texts)
    {
        IEnumerable<string> items = texts.Select(text =>
            text is null ? "NULL" : $"\"{text.Replace(@"\", @"\\").Replace("\"", "\\\"")}\""
        );
        string escaped = string.Join(',', items).Replace(@"\", @"\\").Replace("'", "''").Replace("\0", @"\x00");
        return $"(E'{{{escaped}}}'::text[])";
    }

    /// <summary>The condition on the key. The keys are written as literals, because COPY takes no parameters.</summary>
    private string Comparison(PackedReadByValue byValue, SqlDialect dialect)
    {
        if (byValue.Keys.Range is var (low, high))
            return FormattableString.Invariant($"between {low} and {high}");

        // The server orders UUIDs as unsigned numbers.
        string[] keys = [.. byValue.Keys.All.OrderBy(key => HasUuids ? key ^ Int128.MinValue : key).Select(FormatKey)];
        string column = dialect.Quote(read.Columns[_keyAt].Name);
        string type = HasUuids ? "uuid" : "int8";

        // Without BETWEEN, the planner scans the whole table for every batch if the table has no statistics yet.
        return $"between '{keys[0]}'::{type} and '{keys[^1]}'::{type} and q.{column} = any('{{{string.Join(',', keys)}}}'::{type}[])";
    }

    private string FormatKey(Int128 key) =>
        HasUuids
            ? FormattableString.Invariant($"{(ulong)(key >> 64):x16}{(ulong)key:x16}")
            : ((long)key).ToString(CultureInfo.InvariantCulture);

    /// <summary>
    /// A condition that makes the query fail if a column's type has changed, since binary COPY does not report types.
    /// An array can be compared only with an array of the same type, so the parser refuses a mismatch. The planner then
    /// removes the condition. COALESCE turns a domain type into its base type.
    /// </summary>
    private string TypeCheck(SqlDialect dialect) =>
        $"(true{string.Concat(read.Columns.Select(column => $" or array[coalesce(q.{dialect.Quote(column.Name)}, null)] = null::{column.Type.Storage}[]"))})";

    private async Task<bool> CopyAsync(NpgsqlConnection connection, string query, CancellationToken cancel)
    {
        await using NpgsqlRawCopyStream stream = await connection.BeginRawBinaryCopyAsync(
            $"copy ({query}) to stdout (format binary)",
            cancel
        );
        stream.ReadTimeout = connection.CommandTimeout * 1000;
        byte[] chunk = GC.AllocateUninitializedArray<byte>(read.KeyCount > 50 ? ChunkBytes : 4096);
        for ((int filled, int start) = (0, HeaderBytes); ; start = 0)
        {
            int count;
            while (filled < chunk.Length && (count = await stream.ReadAsync(chunk.AsMemory(filled), cancel)) > 0)
                filled += count;

            int taken = TakeRows(chunk, start, filled);
            if (taken < 0 || filled < chunk.Length)
                return taken >= 0;

            // The incomplete last row moves to the start of the next chunk. Chunks grow until that row fits.
            byte[] next = GC.AllocateUninitializedArray<byte>(
                (int)Math.Clamp(2L * (filled - taken), ChunkBytes, Array.MaxLength)
            );
            chunk.AsSpan(taken..filled).CopyTo(next);
            (chunk, filled) = (next, filled - taken);
        }
    }

    /// <returns>Where the first incomplete row begins, or -1 if the sink ended the reading.</returns>
    private int TakeRows(byte[] chunk, int row, int filled)
    {
        var rows = new BinaryCopyRows(chunk, _types);
        (int fields, LiteralKeys? keys) = (Math.Max(_types.Length, _keyAt + 1), (read as PackedReadByValue)?.Keys);
        while (true)
        {
            (int end, int keyField) = (row + 2, 0);
            for (int i = 0; i < fields; i++)
            {
                if (end > filled - 4)
                    return row;
                keyField = i == _keyAt ? end : keyField;
                end += 4 + Math.Max(0, BinaryPrimitives.ReadInt32BigEndian(chunk.AsSpan(end)));
            }

            if (end > filled)
                return row;

            Int128 key = HasUuids
                ? BinaryPrimitives.ReadInt128BigEndian(chunk.AsSpan(keyField + 4))
                : rows.IntegerAt(keyField);
            if (
                (keys?.PositionOf(key) ?? ((PackedReadByJoin)read).PositionOf((long)key)) is >= 0 and int position
                && !take(position, new Row(shape, rows, row), 64 + (16 * _types.Length) + (2L * (end - row)))
            )
                return -1;
            row = end;
        }
    }
}

using SyncEngine.Postgres.Values;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target;
using SyncEngine.Values;

namespace SyncEngine.Postgres.Writing;

/// <summary>
/// Finds the rows that the target already holds unchanged, by comparing their binary COPY encoding. Equal bytes mean
/// equal values. A row that has equal values in other bytes is merely written again.
/// </summary>
internal sealed class UnchangedRowMatcher : IRowMatcher
{
    private readonly PooledBuffer _encoded = new();
    private readonly List<int> _starts = [];
    private readonly Dictionary<int, int> _byHash;
    private readonly int[] _fields;

    public UnchangedRowMatcher(RowLayout layout, List<TargetRow> rows)
    {
        (_fields, _byHash) = (new int[layout.Columns.Length], new(rows.Count));
        if (!CopyEncoder.TryWriteBinary(_encoded, [.. layout.Columns.Select(column => column.Type)], rows, _starts))
            return;

        for (int i = 0; i < rows.Count; i++)
            _byHash[HashOf(Encoded(i))] = i;
    }

    public int IndexOf(Row stored)
    {
        ReadOnlySpan<byte> bytes = ((BinaryCopyRows)stored.Locate(_fields)!).RowAt(_fields);
        return _byHash.TryGetValue(HashOf(bytes), out int index) && Encoded(index).SequenceEqual(bytes) ? index : -1;
    }

    public void Dispose() => _encoded.Dispose();

    private static int HashOf(ReadOnlySpan<byte> bytes)
    {
        var hash = new HashCode();
        hash.AddBytes(bytes);
        return hash.ToHashCode();
    }

    private ReadOnlySpan<byte> Encoded(int row) => _encoded.Written.Span[_starts[row].._starts[row + 1]];
}

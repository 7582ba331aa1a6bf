using System.Buffers.Binary;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// A batch of integer or UUID keys, with each key's position in the batch. Such keys are safe to write into SQL as
/// literals, and no collation affects their equality.
/// </summary>
internal sealed class LiteralKeys
{
    private readonly Dictionary<Int128, int> _positions;

    private LiteralKeys(Dictionary<Int128, int> positions, (long, long)? range) =>
        (_positions, Range) = (positions, range);

    /// <summary>
    /// The lowest and highest key. Null unless the keys are integers that fill at least half of that range.
    /// </summary>
    public (long Low, long High)? Range { get; }

    public IReadOnlyCollection<Int128> All => _positions.Keys;

    /// <param name="keys">A null key is skipped.</param>
    /// <returns>
    /// Null if there are no keys, or if a key is repeated or is not an integer or a UUID of the given kind.
    /// </returns>
    public static LiteralKeys? Of(IReadOnlyList<object?[]?> keys, ValueKind kind)
    {
        var positions = new Dictionary<Int128, int>(kind is ValueKind.Integer or ValueKind.Uuid ? keys.Count : 0);
        (Int128 low, Int128 high) = (Int128.MaxValue, Int128.MinValue);
        for (int i = 0; i < keys.Count; i++)
        {
            if (keys[i] is not { } parts)
                continue;
            if (BitsOf(parts[0], kind) is not { } bits || !positions.TryAdd(bits, i))
                return null;
            (low, high) = (Int128.Min(low, bits), Int128.Max(high, bits));
        }

        if (positions.Count == 0)
            return null;

        bool areClose = kind == ValueKind.Integer && high - low < positions.Count * 2;
        return new(positions, areClose ? ((long)low, (long)high) : null);
    }

    /// <returns>-1 for a key that was not asked for.</returns>
    public int PositionOf(Int128 key) => _positions.TryGetValue(key, out int position) ? position : -1;

    private static Int128? BitsOf(object? value, ValueKind kind) =>
        (kind, value) switch
        {
            (ValueKind.Integer, long or int or short) => ValueOrder.ToInt64(value),
            (ValueKind.Uuid, Guid uuid) => BinaryPrimitives.ReadInt128BigEndian(uuid.ToByteArray(bigEndian: true)),
            _ => null,
        };
}

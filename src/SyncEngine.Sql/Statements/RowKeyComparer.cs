using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>Compares rows by their key, which is their first <c>count</c> values.</summary>
internal sealed class RowKeyComparer(int count) : IEqualityComparer<object?[]>
{
    public bool Equals(object?[]? x, object?[]? y)
    {
        for (int i = 0; i < count; i++)
        {
            if (ValueOrder.Compare(x![i], y![i]) != 0)
                return false;
        }

        return true;
    }

    public int GetHashCode(object?[] obj)
    {
        var hash = default(HashCode);
        for (int i = 0; i < count; i++)
            hash.Add(
                obj[i] switch
                {
                    long or int or short => ValueOrder.ToInt64(obj[i]!).GetHashCode(),
                    object?[] items => items.Length,
                    var other => Lookup.JoinValue(other)?.GetHashCode() ?? 0,
                }
            );
        return hash.ToHashCode();
    }
}

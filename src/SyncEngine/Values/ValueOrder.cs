namespace SyncEngine.Values;

/// <summary>
/// Compares column values in a total order that is the same on every machine: text by UTF-16 code unit, and NULL last.
/// </summary>
internal static class ValueOrder
{
    public static int Compare(object? left, object? right)
    {
        switch (left, right)
        {
            case (null, _):
                return right is null ? 0 : 1;
            case (_, null):
                return -1;
            case (long a, long b):
                return a.CompareTo(b);
            case (int a, int b):
                return a.CompareTo(b);
            case (string a, string b):
                return string.CompareOrdinal(a, b);
            case (long or int or short, long or int or short):
                return ToInt64(left).CompareTo(ToInt64(right));
            case (byte[] a, byte[] b):
                return a.AsSpan().SequenceCompareTo(b);
            case (object?[] a, object?[] b):
                return Compare(a, b);
            case (IComparable a, _) when left.GetType() == right.GetType():
                return a.CompareTo(right);
        }

        return ExactNumber.From(left) is { } x && ExactNumber.From(right) is { } y
            ? x.CompareTo(y)
            : string.CompareOrdinal(ValueText.Format(left), ValueText.Format(right));
    }

    public static int Compare(object?[] left, object?[] right)
    {
        for (int i = 0; i < left.Length && i < right.Length; i++)
        {
            if (Compare(left[i], right[i]) is int order and not 0)
                return order;
        }

        return left.Length - right.Length;
    }

    public static long ToInt64(object integer) =>
        integer switch
        {
            long number => number,
            int number => number,
            _ => (short)integer,
        };

    public static bool IsSorted(List<Row> rows, Comparison<Row> order)
    {
        for (int i = 1; i < rows.Count; i++)
        {
            if (order(rows[i - 1], rows[i]) > 0)
                return false;
        }

        return true;
    }
}

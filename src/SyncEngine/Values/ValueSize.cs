namespace SyncEngine.Values;

/// <summary>Estimates the memory that rows take, to limit the size of reads and batches.</summary>
internal static class ValueSize
{
    /// <summary>About how many bytes of memory a row's values take.</summary>
    public static long Of(ReadOnlySpan<object?> row)
    {
        long bytes = 64;
        foreach (object? value in row)
            bytes += value switch
            {
                string text => 32 + (2L * text.Length),
                byte[] binary => 32 + binary.Length,
                object?[] items => Of(items),
                _ => 32,
            };
        return bytes;
    }
}

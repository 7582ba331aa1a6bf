using SyncEngine.Values;

namespace SyncEngine.Oracle;

/// <summary>
/// Limits how many rows one round trip fetches. ODP.NET holds all of them in memory before it returns the first.
/// </summary>
internal static class OracleFetchSizes
{
    /// <summary>
    /// How many characters or bytes of each LOB are fetched with its row. The rest is fetched when the LOB is read.
    /// </summary>
    public const int LobPrefetch = 16 * 1024;

    /// <summary>
    /// ODP.NET's fetch size for reading a whole value at once. LONG values need it, because fetching the rest later
    /// works only if the table has a key.
    /// </summary>
    public const int Whole = -1;

    private const int MaxRows = 2000;
    private const int MaxBytes = 8 * 1024 * 1024;
    private const int MaxBytesPerCharacter = 4;

    /// <summary>
    /// The limit for rows with a LONG or JSON column. Such a value is fetched whole, and its size is not known in
    /// advance.
    /// </summary>
    private const int MaxRowsOfUnknownSize = 4;

    /// <param name="rowSize">
    /// ODP.NET's row size, which sums the declared widths and may leave out the contents of LOBs.
    /// </param>
    public static long RowsPerFetch(long rowSize, IReadOnlyList<ColumnType> types)
    {
        long bytes = rowSize + ((long)types.Count(OracleTypes.IsLarge) * LobPrefetch * MaxBytesPerCharacter);
        bool isSizeUnknown = types.Any(type => type.Storage is "LONG" or "LONG RAW" or "JSON");
        return Math.Clamp(MaxBytes / bytes, 1, isSizeUnknown ? MaxRowsOfUnknownSize : MaxRows);
    }
}

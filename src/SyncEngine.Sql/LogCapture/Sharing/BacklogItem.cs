using System.Globalization;

namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>The id of an item in a subscriber's backlog, which is stored as <c>number-size</c>.</summary>
/// <param name="Number">The items of a subscriber are numbered without gaps, so that a lost one is noticed.</param>
/// <param name="Size">How much the item counts toward the backlog's limit.</param>
internal readonly record struct BacklogItem(long Number, int Size)
{
    public const int MostRows = 5000;

    /// <summary>An item counts as at least this many rows, so that the limit on a backlog also limits its items.</summary>
    private const int LeastSize = 10;

    public string Id => FormattableString.Invariant($"{Number}-{Size}");

    public static BacklogItem Of(long number, int rows) => new(number, Math.Max(rows, LeastSize));

    public static BacklogItem Parse(string id) =>
        new(
            long.Parse(id.AsSpan(0, id.IndexOf('-')), CultureInfo.InvariantCulture),
            int.Parse(id.AsSpan(id.IndexOf('-') + 1), CultureInfo.InvariantCulture)
        );

    /// <summary>Whether an item is missing that has been stored and not yet loaded.</summary>
    public static bool IsAnyMissing(IEnumerable<BacklogItem> present, long lastLoaded, long lastStored) =>
        present.Count(item => item.Number > lastLoaded && item.Number <= lastStored) < lastStored - lastLoaded;
}

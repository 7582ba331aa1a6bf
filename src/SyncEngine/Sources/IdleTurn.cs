namespace SyncEngine.Sources;

/// <summary>
/// A stream's place among the streams of one process that share a log. While they have nothing to load, they take turns at
/// their periodic work, so that the load on the source does not grow with their number.
/// </summary>
/// <param name="Position">From 0.</param>
internal readonly record struct IdleTurn(int Position, int Streams)
{
    /// <summary>The upper limit is well below the minute after which a stream counts as lagging.</summary>
    public TimeSpan PassInterval => TimeSpan.FromSeconds(Math.Min(45, 1 + (1.5 * (Streams - 1))));

    public TimeSpan RunLength => TimeSpan.FromSeconds(Math.Min(900, 30 * Streams));

    /// <summary>Whether the stream's turn has come between two times. The turns of all streams are spread evenly over each period.</summary>
    public bool HasCome(TimeSpan period, TimeSpan since, TimeSpan now)
    {
        TimeSpan offset = period * Position / Streams;
        return Math.Floor((now - offset) / period) > Math.Floor((since - offset) / period);
    }
}

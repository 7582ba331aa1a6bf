using SyncEngine.Domains;
using SyncEngine.Telemetry;

namespace SyncEngine.Sources;

/// <summary>
/// A reading of the source database's clock, with the oldest transaction that was open then. Both limit how far the
/// watermark may move.
/// </summary>
/// <param name="Now">The time in UTC. It is read before the open transactions are listed.</param>
/// <param name="Offset">The database's offset from UTC.</param>
/// <param name="Zone">The database's time zone, if it has a name that the engine's host knows.</param>
internal sealed record SourceClock(DateTime Now, TimeSpan Offset, TimeZoneInfo? Zone = null)
{
    public OpenTransaction? OldestOpen { get; init; }

    /// <summary>
    /// The server's position in its transaction log, if it reports one. The position falls only if the server is
    /// restored to an earlier state.
    /// </summary>
    public long? Position { get; init; }

    /// <summary>Why open transactions cannot be seen, with the remedy.</summary>
    public CodedMessage? OpenTransactionWarning { get; init; }

    /// <summary>
    /// The default <c>overlap</c>: the longest time expected between taking a stamp and its transaction showing as
    /// open.
    /// </summary>
    public TimeSpan UsualOverlap { get; init; } = TimeSpan.FromSeconds(5);

    public TimeZoneInfo ZoneOrOffset => Zone ?? TimeZoneInfo.CreateCustomTimeZone("source", Offset, null, null);
}

/// <summary>An uncommitted transaction in the source. The watermark must not pass its start.</summary>
/// <param name="Since">When the transaction began; null if the database does not say.</param>
internal sealed record OpenTransaction(string Description, DateTime? Since);

/// <summary>The period in which a poll looks for stamps. It has a start and no end.</summary>
/// <param name="Since">The start, in UTC.</param>
/// <param name="Offset">The lowest UTC offset that a stamp with no time zone can have had since the start.</param>
internal sealed record ChangeWindow(DateTime Since, TimeSpan Offset)
{
    /// <summary>
    /// Stands for "from the beginning", early enough for any change and within every database's range.
    /// </summary>
    public static readonly DateTime Beginning = new(1800, 1, 1, 0, 0, 0, DateTimeKind.Utc);

    public DateTime Local => new(Since.Ticks + Offset.Ticks, DateTimeKind.Unspecified);

    /// <summary>The start in seconds or milliseconds since 1970, rounded down.</summary>
    public long In(StampUnit unit)
    {
        var since = new DateTimeOffset(Since.Ticks, TimeSpan.Zero);
        return unit == StampUnit.Seconds ? since.ToUnixTimeSeconds() : since.ToUnixTimeMilliseconds();
    }
}

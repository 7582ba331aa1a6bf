using SyncEngine.Domains;

namespace SyncEngine.Sources;

/// <summary>The source's own time, and what is still uncommitted at that time.</summary>
/// <param name="Now">In UTC, read before the open transactions were.</param>
/// <param name="Offset">The database's offset from UTC.</param>
/// <param name="Zone">The database's zone, where it has a name that this machine knows.</param>
internal sealed record SourceClock(DateTime Now, TimeSpan Offset, TimeZoneInfo? Zone = null)
{
    public OpenTransaction? OldestOpen { get; init; }

    /// <summary>How much the server has ever written, where it says. It falls only if the server is rewound.</summary>
    public long? Position { get; init; }

    /// <summary>Why open transactions cannot be seen, with the remedy.</summary>
    public string? OpenTransactionWarning { get; init; }

    /// <summary>How long before its transaction shows as open a stamp is thought to be taken, at most.</summary>
    public TimeSpan UsualOverlap { get; init; } = TimeSpan.FromSeconds(5);

    public TimeZoneInfo ZoneOrOffset => Zone ?? TimeZoneInfo.CreateCustomTimeZone("source", Offset, null, null);
}

/// <param name="Since">Null where the database does not say when it began.</param>
internal sealed record OpenTransaction(string Description, DateTime? Since);

/// <summary>Where the search for changes begins.</summary>
/// <param name="Since">In UTC.</param>
/// <param name="Offset">The lowest offset that a stamp with no zone can have had since then.</param>
internal sealed record ChangeWindow(DateTime Since, TimeSpan Offset)
{
    /// <summary>Stands for "from the beginning", early enough for any change and within every database's range.</summary>
    public static readonly DateTime Beginning = new(1800, 1, 1, 0, 0, 0, DateTimeKind.Utc);

    public DateTime Local => new(Since.Ticks + Offset.Ticks, DateTimeKind.Unspecified);

    /// <summary>As a number since 1970, rounded down.</summary>
    public long In(StampUnit unit)
    {
        var since = new DateTimeOffset(Since.Ticks, TimeSpan.Zero);
        return unit == StampUnit.Seconds ? since.ToUnixTimeSeconds() : since.ToUnixTimeMilliseconds();
    }
}

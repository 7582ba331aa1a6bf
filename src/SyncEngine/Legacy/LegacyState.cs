using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Legacy;

/// <summary>
/// Takes over a domain that release 0.1.0 or SPAR's engine has synced, without loading it again. Neither of them stored a
/// sync state, so the first one is derived from their watermarks and checkpoints.
/// </summary>
internal static class LegacyState
{
    private static readonly CodedMessage ReplacedWarning = new CodedMessage(
        MessageCode.ServerReplaced,
        "The target or the replication slot was lost or replaced since the last run, so everything is loaded again. "
            + "If two deployments share these control tables, give each its own Sync:Name."
    );

    /// <summary>Whether release 0.1.0 has completed a load of the domain.</summary>
    public static bool HasReleasedWatermark(StateEntries entries) => entries.Watermark is { Identity: not "" };

    /// <summary>Whether the only stored progress is the watermark of SPAR's engine.</summary>
    public static bool HasOnlySparWatermark(StateEntries entries) =>
        entries.Inherited is not null && !HasReleasedWatermark(entries) && entries.Text(SyncState.Name) is null;

    /// <summary>Returns <paramref name="fresh"/> unchanged if neither engine has stored anything.</summary>
    /// <param name="fresh">The state that the domain would get if it were new.</param>
    /// <param name="sparZone">The source's time zone. Null under log capture, which cannot resume from a time.</param>
    public static InitialState Adopt(InitialState fresh, StateEntries entries, TimeZoneInfo? sparZone)
    {
        // A new domain's scan generation equals the identity that release 0.1.0 computed for the same targets and log.
        string identity = fresh.State.ScanGeneration;
        SyncState loaded = fresh.State with { Pending = new([]), IsNew = false };
        Watermark? released = HasReleasedWatermark(entries) ? entries.Watermark : null;
        if (released?.Identity == identity)
        {
            string? reason = released.Fingerprint == loaded.Binding.Definition ? null : BindingComparer.FilesChanged;
            return new(WithOwnership(loaded, released) with { Pending = new([]) { RefreshReason = reason } }, released);
        }

        if (released is null && ReadSparWatermark(entries, sparZone, fresh.Watermark) is { } spar)
            return new(loaded, spar);

        IEnumerable<Watermark> loadStarts = entries.Loads().Select(load => load.Checkpoint.Start);
        Watermark since = loadStarts.Where(start => start.Identity == identity).MinBy(start => start.Time)
            ?? fresh.Watermark;
        if (released is not null)
            return new(WithOwnership(fresh.State with { IsNew = false }, released), since, ReplacedWarning);

        Checkpoint? firstLoad = entries.Checkpoint(StateEntries.FullLoadName);
        return new(firstLoad is null ? fresh.State : WithOwnership(fresh.State, firstLoad.Start), since);
    }

    /// <summary>SPAR's engine stored a local time. If daylight saving time made it occur twice, the earlier instant misses no change.</summary>
    private static Watermark? ReadSparWatermark(StateEntries entries, TimeZoneInfo? zone, Watermark now)
    {
        if (zone is null || entries.Inherited is null || ValueText.ParseTime(entries.Inherited) is not { } local)
            return null;

        TimeSpan offset = zone.IsAmbiguousTime(local)
            ? zone.GetAmbiguousTimeOffsets(local).Max()
            : zone.GetUtcOffset(local);
        var time = new DateTime(local.Ticks - offset.Ticks, DateTimeKind.Utc);
        return new(time, time, time + (now.WorkerTime - now.SourceTime), offset);
    }

    /// <summary>
    /// The engine still owns the targets if they are the ones that release 0.1.0 wrote, even if the replication slot is
    /// another. The last word of an identity names the targets.
    /// </summary>
    private static SyncState WithOwnership(SyncState state, Watermark released)
    {
        bool isSameTarget = released.Identity.Split(' ')[^1] == state.ScanGeneration.Split(' ')[^1];
        return isSameTarget && !released.HasForeign ? state.WithOwnedStores(state.Binding.StoreNames()) : state;
    }
}

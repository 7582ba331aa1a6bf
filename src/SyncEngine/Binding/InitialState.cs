using SyncEngine.Control;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>The first standing of a domain: a new one, or one that version 0.1 or SPAR's engine has synced. It is pure.</summary>
/// <param name="Warning">What the adopted state says has happened since.</param>
internal sealed record InitialState(SyncState State, Watermark Watermark, string? Warning = null)
{
    /// <param name="now">The watermark of this moment.</param>
    /// <param name="inherited">Where SPAR's engine left off.</param>
    public static InitialState Of(StateEntries entries, DomainBinding present, Watermark now, Watermark? inherited)
    {
        // The first era has the name that version 0.1 gave these targets and this log, so that its checkpoints resume.
        string identity = IdentityOf(present);
        var blank = new SyncState(present, identity, identity, now.WorkerTime);
        Watermark? released = entries.Watermark is { Identity: not "" } stored ? stored : null;
        if (released?.Identity == identity)
        {
            string? reason = released.Fingerprint == present.Definition ? null : BindingComparer.FilesChanged;
            return new(Owned(blank, released) with { Pending = new([]) { RefreshReason = reason } }, released);
        }

        if (released is null && inherited is not null)
            return new(blank, inherited);

        Watermark? begun = entries
            .Loads()
            .Select(load => load.Checkpoint.Start)
            .Where(start => start.Identity == identity)
            .MinBy(start => start.Time);
        SyncState unloaded = blank with { Pending = new([.. Enumerable.Range(0, present.Targets.Count)]) };
        if (released is null)
        {
            SyncState first = unloaded with { IsNew = true };
            return new(
                entries.Checkpoint(StateEntries.FullLoadName) is { } load ? Owned(first, load.Start) : first,
                begun ?? now
            );
        }

        const string Replaced =
            "The target or the replication slot was lost or replaced since the last run, so everything is loaded again. "
            + "If two deployments share these control tables, give each its own Sync:Name.";
        return new(Owned(unloaded, released), begun ?? now, Replaced);
    }

    /// <summary>SPAR's engine stored a local time. Of one that occurred twice, the earlier is the safe one.</summary>
    public static Watermark? Inherit(StateEntries entries, TimeZoneInfo zone, Watermark now)
    {
        if (entries.Inherited is null || ValueText.ParseTime(entries.Inherited) is not { } local)
            return null;

        TimeSpan offset = zone.IsAmbiguousTime(local)
            ? zone.GetAmbiguousTimeOffsets(local).Max()
            : zone.GetUtcOffset(local);
        var time = new DateTime(local.Ticks - offset.Ticks, DateTimeKind.Utc);
        return new(time, time, time + (now.WorkerTime - now.SourceTime), offset);
    }

    private static string IdentityOf(DomainBinding binding)
    {
        IEnumerable<string> targets = binding.Targets.Select(target =>
            string.Join(',', target.Stores.Select(store => store.Id).Order(StringComparer.Ordinal))
        );
        return $"{Digest.Of([binding.Log])} {Digest.Of(targets)}";
    }

    /// <summary>The targets stay the engine's whatever has become of the log.</summary>
    private static SyncState Owned(SyncState syncState, Watermark released)
    {
        bool isSameTarget = released.Identity.Split(' ')[^1] == syncState.ScanGeneration.Split(' ')[^1];
        return isSameTarget && !released.HasForeign
            ? syncState.WithOwnedStores(syncState.Binding.StoreNames())
            : syncState;
    }
}

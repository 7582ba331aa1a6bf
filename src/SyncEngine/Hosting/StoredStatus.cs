using SyncEngine.Binding;
using SyncEngine.Control;
using SyncEngine.Discovery;
using SyncEngine.Domains;
using SyncEngine.Legacy;
using SyncEngine.Runs;
using SyncEngine.Sources;
using SyncEngine.Targets;

namespace SyncEngine.Hosting;

/// <summary>Computes the part of a domain's status that follows from its state entries.</summary>
internal static class StoredStatus
{
    /// <summary>A scan whose checkpoint has not been updated for this long is assumed to have stopped.</summary>
    private static readonly TimeSpan StoppedAfter = TimeSpan.FromMinutes(1);

    /// <param name="definition">See <see cref="DomainBinding.DefinitionOf"/>.</param>
    public static DomainStatus Of(Domain domain, string definition, StateEntries entries, DateTime now)
    {
        var syncState = SyncState.Of(entries);
        bool isLoaded = syncState is null ? LegacyState.HasReleasedWatermark(entries) : !syncState.IsNew;
        Watermark? watermark = isLoaded ? entries.Watermark : null;
        bool isEdited =
            watermark is not null
            && (
                syncState is null
                    ? watermark.Fingerprint != domain.Fingerprint
                    : syncState.Binding.Definition != definition
            );
        var coverage = Coverage.Of(entries);
        bool hasStoppedTables = entries.Text(StoppedTable.ListName) is not null;
        List<KnownTable>? discovered = domain.Source!.Discovery is null
            ? null
            : [.. DiscoveryState.Of(entries)?.Tables.Where(table => table.State == CopyState.Copied) ?? []];
        bool holdsProof =
            watermark is not null
            && !isEdited
            && !hasStoppedTables
            && (syncState is null || (entries.Proof is { } proof && syncState.Upholds(proof)));
        return new(domain.Name)
        {
            Capture = domain.Source.Capture == Capture.Log ? "log" : "poll",
            From = new(
                domain.Source.Connection.Text,
                [.. discovered?.Select(table => table.Name) ?? domain.Source.Entries.Select(entry => entry.Name)]
            ),
            To = new(
                domain.Target.Connection.Text,
                [.. discovered?.Select(table => table.Target.ToString()) ?? NamesIn(domain.Target)]
            ),
            HasStoppedTables = hasStoppedTables,
            PausedAt = entries.Commands.PausedAt,
            LastVerify = entries.Read(StateEntries.LastVerifyName, HostingJsonContext.Default.VerifyResult),
            LastVerifyAt = entries.LastVerifyAt,
            Dismissed = DismissedErrors.CountOutstanding(entries, syncState?.LastFullScanAt),
            WatermarkTakenAt = watermark?.SourceTime,
            Watermark = watermark?.Time,
            LagSeconds = watermark is null ? null : LagOf(watermark, now),
            InheritedWatermark = entries.Inherited,
            HeldBy = watermark?.HeldBy,
            ProvedAt = holdsProof ? entries.Proof?.ProvedAt : null,
            StaleBecause =
                isEdited ? BindingComparer.FilesChanged
                : isLoaded ? WhyStale(syncState)
                : null,
            StaleTables = isLoaded && !isEdited && syncState is not null ? TablesWithWork(syncState) : [],
            Drifted = entries.Proof?.Drift?.Count ?? 0,
            Coverage = coverage?.Tables ?? [],
            Gaps = [.. coverage?.Gaps.Select(gap => gap.ToString()) ?? []],
            Backfills = ProgressOf(entries, StateEntries.CheckpointPrefix),
            Scans = ProgressOf(entries, StateEntries.ScanPrefix),
            AwaitsRun = syncState is not null && AwaitsRun(domain.Source, entries, syncState, now),
        };
    }

    private static string[] NamesIn(TargetDefinition target) =>
        target is TableTargetDefinition tables
            ? [.. tables.Tables.Select(table => table.Name.Text)]
            : [((IndexTargetDefinition)target).Index];

    /// <summary>The tables with a load or a refresh pending; empty if that applies to the whole domain.</summary>
    private static string[] TablesWithWork(SyncState state)
    {
        IReadOnlyList<TargetSnapshot> targets = state.Binding.Targets;
        List<int> pipelines = [.. state.Pending.Stale(targets.Count).Union(state.Pending.Unloaded).Order()];
        return pipelines.Count == targets.Count ? [] : [.. pipelines.SelectMany(NamesOf)];

        IEnumerable<string> NamesOf(int pipeline) =>
            state.Binding.Pipelines?[pipeline].Table is { } discovered
                ? [discovered]
                : targets[pipeline].Stores.Select(store => store.Name);
    }

    private static string? WhyStale(SyncState? syncState) =>
        syncState switch
        {
            { Pending.RefreshReason: { } reason } => reason,
            { Pending.Unloaded.Count: > 0 and var count } when count < syncState.Binding.Targets.Count =>
                "a table has to be loaded",
            { Pending.Unloaded.Count: > 0 } => "the target has to be loaded again",
            { Binding.Log: var log } when ProvisionalLogName.TransactionsIn(log) is [_, ..] =>
                "the log lacks the writes of a transaction that was open when a table was published",
            _ => null,
        };

    /// <summary>
    /// The lag is the sum of two spans, each measured on one clock. A difference between the source's clock and this
    /// machine's therefore does not count as lag.
    /// </summary>
    private static double LagOf(Watermark watermark, DateTime now)
    {
        TimeSpan lag = (watermark.SourceTime - watermark.Time) + (now - watermark.WorkerTime);
        return Math.Round(Math.Max(0, lag.TotalSeconds), 3);
    }

    private static List<BackfillProgress> ProgressOf(StateEntries entries, string prefix) =>
        [
            .. from scan in entries.Checkpoints(prefix)
            let checkpoint = scan.Checkpoint
            where !entries.Commands.Cancels(checkpoint)
            where !(checkpoint.IsComplete && checkpoint.UpdatedAt < entries.Proof?.ProvedAt)
            let total = checkpoint.IsComplete ? checkpoint.Done : checkpoint.Total
            select new BackfillProgress(scan.Name[prefix.Length..], checkpoint.Done, total, checkpoint.UpdatedAt),
        ];

    private static bool AwaitsRun(SourceDefinition source, StateEntries entries, SyncState syncState, DateTime now)
    {
        string[] resumable = [StateEntries.FullLoadName, StateEntries.RangeName, StateEntries.RefreshName];
        bool isStopped = resumable
            .Select(entries.Checkpoint)
            .Any(scan =>
                scan?.ScanGeneration is not null
                && now - scan.UpdatedAt > StoppedAfter
                && !entries.Commands.Cancels(scan)
            );
        TimeSpan unaudited = now - AuditRunner.PeriodStart(entries.Checkpoint(StateEntries.AuditName), syncState);
        return isStopped || (!syncState.IsNew && unaudited > source.Audit);
    }
}

using System.Text.Json;
using SyncEngine.Catalog;
using SyncEngine.Sources;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>The settings of a domain that decide how it reacts to a changed binding.</summary>
/// <param name="RefreshesItself">Whether <c>refresh</c> is <c>auto</c>.</param>
/// <param name="AcceptsPolicies">Whether <c>row_security</c> is <c>filter</c>.</param>
internal sealed record BindingRules(bool RefreshesItself, bool AcceptsPolicies)
{
    public bool Refreshes(PendingWork pending) =>
        pending.RefreshReason is not null && (pending.IsForced || RefreshesItself);
}

/// <summary>The result of comparing two bindings: the sync state to store, and what to tell the user.</summary>
/// <param name="Refusal">If set, the domain must not be synced at all, and this is the error message.</param>
internal sealed record BindingComparison(SyncState State, IReadOnlyList<CodedMessage> Warnings, string? Refusal = null)
{
    /// <summary>Set if the changes have ended the stored checkpoints, and concern only some tables of a copy.</summary>
    public CheckpointCarrier? Carrier { get; init; }
}

/// <summary>
/// Compares the binding that the last run stored with the present one, and decides whether a full load or a refresh is
/// needed. It is a pure function: it contacts no server.
/// </summary>
internal static class BindingComparer
{
    public const string FilesChanged = "the domain's files have changed";

    /// <param name="canaryResults">One result for each pipeline, in order.</param>
    /// <param name="holdsEntityIds">Whether the control tables name any entities: as errors, as requests or as drift.</param>
    public static BindingComparison Compare(
        SyncState stored,
        DomainBinding present,
        IReadOnlyList<CanaryResult> canaryResults,
        BindingRules rules,
        bool holdsEntityIds = false
    )
    {
        if (!rules.AcceptsPolicies && RowSecurityCheck.Refusal(stored.Binding.Source, present.Source) is { } refusal)
            return new(stored, [], refusal);

        var source = new RelationChanges(stored.Binding.Source, present.Source, stored.AwaitingRefill);
        var match = new PipelineMatch(stored.Binding, present);
        var targets = new TargetComparer(stored.Binding, present, match, rules);
        List<BindingChange> changes =
        [
            .. OfSource(stored.Binding, present),
            .. OfPublishedTables(stored.Binding, present),
            .. canaryResults.Select((result, i) => targets.Compare(i, result)).OfType<BindingChange>(),
            .. OfDefinition(stored.Binding, present, match),
            .. OfRenames(match, holdsEntityIds),
            .. source.Changed.Select(relation => OfRelation(relation, stored.Binding, present, match)),
        ];
        SyncState syncState = stored with
        {
            Binding = present,
            AwaitingRefill = source.AwaitingRefill,
            UnpairedColumns = UnpairedColumn.Follow(stored.UnpairedColumns, stored.Binding, present),
        };
        IEnumerable<CodedMessage?> warnings =
        [
            .. changes.Select(change => change.Warning),
            .. syncState.UnpairedColumns.Select(unpaired => unpaired.Warning()),
            rules.AcceptsPolicies ? null : RowSecurityCheck.Warning(present.Source),
        ];
        if (changes.Count > 0)
            syncState = ApplyChanges(changes, stored, syncState, match);
        bool isPartial =
            match.IsPerTable && syncState.Pending.Stale(present.Targets.Count).Count() < present.Targets.Count;
        return new(syncState, [.. warnings.OfType<CodedMessage>()])
        {
            Carrier =
                isPartial && syncState.ScanGeneration != stored.ScanGeneration
                    ? new(
                        stored,
                        syncState,
                        match,
                        [.. changes.Select(change => change.PipelineToLoad).OfType<int>()],
                        rules
                    )
                    : null,
        };
    }

    private static SyncState ApplyChanges(
        List<BindingChange> changes,
        SyncState stored,
        SyncState syncState,
        PipelineMatch match
    )
    {
        // The generation is a digest, so the same comparison always gives the same one. A read-only command such as
        // verify can therefore recognize later that a run has stored the result of its comparison.
        string json = JsonSerializer.Serialize(syncState.Binding, BindingJsonContext.Default.DomainBinding);
        string dataGeneration = Digest.Of([stored.DataGeneration, json]);
        bool keepsCheckpoints = changes.TrueForAll(change => change.KeepsCheckpoints);
        int count = syncState.Binding.Targets.Count;
        List<int> all = [.. Enumerable.Range(0, count)];
        List<int> toLoad = [.. changes.Select(change => change.PipelineToLoad).OfType<int>()];
        List<BindingChange> refreshing = changes.FindAll(change =>
            change.Reason is not null && AffectedBy(change).Any()
        );
        HashSet<int> affected = [.. refreshing.SelectMany(AffectedBy)];
        IEnumerable<int> staleBefore = CarryOver([.. stored.Pending.Stale(stored.Binding.Targets.Count)]);
        var pending = new PendingWork([.. CarryOver(stored.Pending.Unloaded).Union(toLoad).Order()])
        {
            RefreshReason = (staleBefore.Any() ? stored.Pending.RefreshReason : null)
                ?? refreshing.FirstOrDefault()?.Reason,
            IsForced = stored.Pending.IsForced || refreshing.Exists(change => change.IsForced),
            MustRewriteAll = stored.Pending.MustRewriteAll || refreshing.Exists(change => change.Rewrites),
        };
        bool keepsProof = match.IsPerTable && toLoad.Count == 0 && affected.Count < count;
        return syncState with
        {
            ScanGeneration = keepsCheckpoints ? stored.ScanGeneration : dataGeneration,
            DataGeneration = dataGeneration,
            ProofGeneration = keepsProof ? stored.ProofGeneration ?? stored.DataGeneration : null,
            Pending = pending.WithStale(staleBefore.Concat(affected), count),
        };

        // A table that has just been added is loaded in full, so it needs no refresh.
        IEnumerable<int> AffectedBy(BindingChange change) =>
            match.IsPerTable ? (change.Pipelines ?? all).Where(pipeline => !match.IsAdded(pipeline)) : all;

        // If the pipelines cannot be paired, the stored positions mean nothing, so the work is due for all.
        IEnumerable<int> CarryOver(IReadOnlyList<int> positions) =>
            match.IsPerTable || match.KeepsPositions ? match.PresentOf(positions)
            : positions.Count > 0 ? all
            : [];
    }

    private static IEnumerable<BindingChange> OfSource(DomainBinding was, DomainBinding now)
    {
        (ServerIdentity before, ServerIdentity after) = (was.Source.Origin, now.Source.Origin);
        string slotLeft =
            was.Log == DomainBinding.Polled
                ? ""
                : " The old one keeps its replication slot, and its log, until you drop the slot there.";
        if (before.Name != after.Name)
            yield return BindingChange.Replaced("the source", $"It is another server or database.{slotLeft}");
        else if (before.History != after.History)
            yield return BindingChange.Replaced("the source", "It was restored, or has failed over.");
        else if (was.Log != now.Log && ProvisionalLogName.FinalName(was.Log) == ProvisionalLogName.FinalName(now.Log))
            yield return new("a transaction wrote to a table before it was published") { IsForced = true };
        else if (was.Log != now.Log)
            yield return BindingChange.Replaced("the replication slot", "Changes may have been missed.");
        else if (before.Options is not null && before.Options != after.Options)
            yield return new("the source's connection has other Options");
    }

    /// <summary>Finds the tables whose changes the log has not carried all the time since the last run.</summary>
    private static IEnumerable<BindingChange> OfPublishedTables(DomainBinding was, DomainBinding now)
    {
        if (was.Log != now.Log || was.Pipelines is null || was.Pipelines.Any(pipeline => pipeline.Published is null))
            yield break;

        ILookup<string, string> memberships = was
            .Pipelines.SelectMany(pipeline => pipeline.Published!)
            .ToLookup(table => table.Id, table => table.Membership);
        foreach ((int i, PipelineBinding pipeline) in (now.Pipelines ?? []).Index())
        {
            foreach (
                PublishedTable table in (pipeline.Published ?? []).Where(table =>
                    !memberships[table.Id].Contains(table.Membership)
                )
            )
            {
                string name = now.Source.Relations.FirstOrDefault(relation => relation.Id == table.Id)?.Name
                    ?? "a table";
                if (memberships.Contains(table.Id))
                    yield return BindingChange.Replaced(
                        $"the publication of {name}",
                        "Changes may have been missed.",
                        read: "that table"
                    ) with
                    {
                        Pipelines = [i],
                    };
                else if (!table.IsInferred)
                    yield return new($"{name} has been added to the publication") { IsForced = true, Pipelines = [i] };
            }
        }
    }

    private static IEnumerable<BindingChange> OfDefinition(DomainBinding was, DomainBinding now, PipelineMatch match)
    {
        bool isReformed = !Forms(was).SequenceEqual(Forms(now));
        bool isEdited = was.Definition != now.Definition;
        if (
            isEdited
            || Enumerable
                .Range(0, now.Targets.Count)
                .Any(i => match.FormerOf(i) is int former && IsRedefined(i, former))
        )
            yield return new(
                isEdited ? FilesChanged : "the mask key, or the way in which changes are found, has changed"
            )
            {
                Rewrites = isReformed,
                Pipelines = Where(now, match, IsRedefined),
            };
        if (!Shapes(was).SequenceEqual(Shapes(now)) || match is { IsPerTable: true, KeepsPositions: false })
            yield return new("the columns that are synced have changed")
            {
                Pipelines = Where(now, match, (i, former) => was.Targets[former].Shape != now.Targets[i].Shape),
            };
        if (was.Inferred is not null && (now.Inferred ?? []).Except(was.Inferred).Any())
            yield return BindingChange.InSourceRows("a table is followed now, and may have changed while it was not");

        bool IsRedefined(int pipeline, int former) =>
            (was.Pipelines, now.Pipelines) is ({ } before, { } after)
            && before[former].Definition != after[pipeline].Definition;
        static IEnumerable<string> Forms(DomainBinding binding) =>
            binding.Targets.Select(target => target.MappingDigest).OfType<string>();
        static IEnumerable<string> Shapes(DomainBinding binding) => binding.Targets.Select(target => target.Shape);
    }

    /// <summary>
    /// A rename changes the ids of a table's entities. So it ends the scans, whose deferred keys are stored by id. If other ids
    /// are stored, they can no longer be retried, and a refresh takes the place of the retries.
    /// </summary>
    private static IEnumerable<BindingChange> OfRenames(PipelineMatch match, bool holdsEntityIds) =>
        match.Renamed.Count == 0
            ? []
            :
            [
                new(holdsEntityIds ? "it was renamed while entities were waiting to be loaded" : null)
                {
                    IsForced = true,
                    Pipelines = match.Renamed,
                },
            ];

    private static BindingChange OfRelation(
        Relation changed,
        DomainBinding was,
        DomainBinding now,
        PipelineMatch match
    ) =>
        BindingChange.InSourceRows($"{changed.Name} was migrated or rewritten") with
        {
            Pipelines = Where(now, match, (i, former) =>
                was.Pipelines![former].MayRead(changed) || now.Pipelines![i].MayRead(changed)
            ),
        };

    /// <param name="isAffected">Gets a pipeline's present position and its former one.</param>
    /// <returns>Null, which stands for all pipelines, if a change cannot be confined to single tables.</returns>
    private static List<int>? Where(DomainBinding now, PipelineMatch match, Func<int, int, bool> isAffected) =>
        match.IsPerTable
            ?
            [
                .. Enumerable
                    .Range(0, now.Targets.Count)
                    .Where(i => match.FormerOf(i) is int former && isAffected(i, former)),
            ]
            : null;
}

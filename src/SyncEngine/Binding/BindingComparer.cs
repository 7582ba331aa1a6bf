using System.Text.Json;
using SyncEngine.Catalog;
using SyncEngine.Sources;
using SyncEngine.Targets;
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
internal sealed record BindingComparison(SyncState State, IReadOnlyList<CodedMessage> Warnings, string? Refusal = null);

/// <summary>
/// Compares the binding that the last run stored with the present one, and decides whether a full load or a refresh is
/// needed. It is a pure function: it contacts no server.
/// </summary>
internal static class BindingComparer
{
    public const string FilesChanged = "the domain's files have changed";

    /// <param name="canaryResults">One result for each pipeline, in order.</param>
    public static BindingComparison Compare(
        SyncState stored,
        DomainBinding present,
        IReadOnlyList<CanaryResult> canaryResults,
        BindingRules rules
    )
    {
        if (!rules.AcceptsPolicies && RowSecurityCheck.Refusal(stored.Binding.Source, present.Source) is { } refusal)
            return new(stored, [], refusal);

        var source = new RelationChanges(stored.Binding.Source, present.Source, stored.AwaitingRefill);
        List<BindingChange> changes =
        [
            .. OfSource(stored.Binding, present),
            .. present.Targets.SelectMany((_, i) => OfTarget(stored.Binding, present, i, canaryResults[i], rules)),
            .. OfDefinition(stored.Binding, present),
            .. source.Changed.Select(name => BindingChange.InSourceRows($"{name} was migrated or rewritten")),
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
            syncState = ApplyChanges(changes, stored, syncState);
        return new(syncState, [.. warnings.OfType<CodedMessage>()]);
    }

    private static SyncState ApplyChanges(List<BindingChange> changes, SyncState stored, SyncState syncState)
    {
        // The generation is a digest, so the same comparison always gives the same one. A read-only command such as
        // verify can therefore recognize later that a run has stored the result of its comparison.
        string json = JsonSerializer.Serialize(syncState.Binding, BindingJsonContext.Default.DomainBinding);
        string dataGeneration = Digest.Of([stored.DataGeneration, json]);
        bool keepsCheckpoints = changes.TrueForAll(change => change.KeepsCheckpoints);
        List<BindingChange> refreshing = changes.FindAll(change => change.Reason is not null);
        IEnumerable<int> emptied = changes.Select(change => change.EmptyPipeline).OfType<int>();
        return syncState with
        {
            ScanGeneration = keepsCheckpoints ? stored.ScanGeneration : dataGeneration,
            DataGeneration = dataGeneration,
            Pending = new([.. StillUnloaded(stored, syncState.Binding).Union(emptied).Order()])
            {
                RefreshReason = stored.Pending.RefreshReason ?? refreshing.FirstOrDefault()?.Reason,
                IsForced = stored.Pending.IsForced || refreshing.Exists(change => change.IsForced),
                MustRewriteAll = stored.Pending.MustRewriteAll || refreshing.Exists(change => change.Rewrites),
            },
        };
    }

    /// <summary>
    /// The pipelines whose first load is still pending. They are stored by position. If the target's tables have
    /// changed, the positions mean nothing, so every pipeline counts as unloaded.
    /// </summary>
    private static IEnumerable<int> StillUnloaded(SyncState stored, DomainBinding present)
    {
        DomainBinding was = stored.Binding;
        bool hasSamePipelines =
            was.Targets.Count == present.Targets.Count && was.StoreNames().SequenceEqual(present.StoreNames());
        return hasSamePipelines || stored.Pending.Unloaded.Count == 0
            ? stored.Pending.Unloaded
            : Enumerable.Range(0, present.Targets.Count);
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

    private static IEnumerable<BindingChange> OfDefinition(DomainBinding was, DomainBinding now)
    {
        bool isReformed = !Forms(was).SequenceEqual(Forms(now));
        if (was.Definition != now.Definition)
            yield return new(FilesChanged) { Rewrites = isReformed };
        else if (!Shapes(was).SequenceEqual(Shapes(now)))
            yield return new("the columns that are synced have changed");
        else if (was.Inferred is not null && (now.Inferred ?? []).Except(was.Inferred).Any())
            yield return BindingChange.InSourceRows("a table is followed now, and may have changed while it was not");

        static IEnumerable<string> Forms(DomainBinding binding) =>
            binding.Targets.Select(target => target.MappingDigest).OfType<string>();

        static IEnumerable<string> Shapes(DomainBinding binding) => binding.Targets.Select(target => target.Shape);
    }

    private static IEnumerable<BindingChange> OfTarget(
        DomainBinding was,
        DomainBinding present,
        int pipeline,
        CanaryResult canaryResult,
        BindingRules rules
    )
    {
        TargetSnapshot now = present.Targets[pipeline];
        BindingChange? change = OfStores(was, present, now)
            ?? OfStoreNames(was, now)
            ?? OfContents(was, now, canaryResult, rules);
        if (canaryResult != CanaryResult.TargetEmptied)
            return change is null ? [] : [change];

        // An empty target needs only a full load of its own pipeline. A refresh would read the other pipelines' targets
        // too.
        CodedMessage? warning =
            change?.IsForced == true
                ? change.Warning
                : new CodedMessage(MessageCode.ServerReplaced, "The target has been emptied, so it is loaded again.");
        return [new(Reason: null) { EmptyPipeline = pipeline, Warning = warning }];
    }

    private static BindingChange? OfStores(DomainBinding was, DomainBinding present, TargetSnapshot now)
    {
        ServerIdentity origin = now.Server.Origin;
        HashSet<string> known =
        [
            .. from target in was.Targets
            where target.Server.Origin.IsAt(origin) && target.Server.Origin.History == origin.History
            from store in target.Stores
            where !now.Stores.Any(other => other.Replaces(store))
            select store.Id,
        ];
        bool hasVanished = now.Stores.Count == 0 && was.StoreNames().Any();
        if (!hasVanished && now.Stores.All(store => known.Contains(store.Id)))
            return null;

        bool isAddition = known.Count > 0 && known.IsSubsetOf(present.Targets.SelectMany(StoreIds));
        return isAddition
            ? new("the target has gained a table") { IsForced = true }
            : BindingChange.Replaced(
                "the target",
                "If two deployments share these control tables, give each its own Sync:Name."
            );
    }

    /// <summary>
    /// Detects target tables that have swapped names. Each table's id is still known, but its name now leads to another
    /// table's rows.
    /// </summary>
    private static BindingChange? OfStoreNames(DomainBinding was, TargetSnapshot now)
    {
        IEnumerable<Relation> stores = now.Server.Relations.IntersectBy(StoreIds(now), relation => relation.Id);
        return RelationChanges.WithReusedName(TargetRelations(was), stores).FirstOrDefault() is { } renamed
            ? BindingChange.Replaced("the target", $"{renamed.Name} has taken the name of another table of the domain.")
            : null;
    }

    private static BindingChange? OfContents(
        DomainBinding was,
        TargetSnapshot now,
        CanaryResult canaryResult,
        BindingRules rules
    )
    {
        List<Relation> rewritten = [.. RelationChanges.Rewritten(TargetRelations(was), now.Server.Relations)];
        IEnumerable<Relation> dropped = was
            .Targets.Where(target => StoreIds(target).SequenceEqual(StoreIds(now)))
            .SelectMany(target => RelationChanges.OnlyIn(target.Server, now.Server));
        if (dropped.FirstOrDefault() is { } gone)
            return new($"{gone.Name} is no longer part of the target");

        // With manual refresh, users may edit the target, so a changed canary is no fault. A rewritten table (VACUUM
        // FULL, for example) whose canaries are intact has lost nothing either.
        bool isTrusted = !rules.RefreshesItself && canaryResult == CanaryResult.Intact;
        if (rewritten.Find(relation => relation.IsUnfilled || !isTrusted) is { } first)
            return new($"{first.Name} was rewritten or restored in the target");
        if (canaryResult == CanaryResult.AllMissing || (canaryResult == CanaryResult.Changed && rules.RefreshesItself))
            return new("the target no longer holds what was written to it");
        return null;
    }

    private static IEnumerable<string> StoreIds(TargetSnapshot target) => target.Stores.Select(store => store.Id);

    private static IEnumerable<Relation> TargetRelations(DomainBinding binding) =>
        binding.Targets.SelectMany(target => target.Server.Relations);

    /// <summary>One difference between the stored binding and the present one, with its consequences.</summary>
    /// <param name="Reason">Why a refresh is due; null if none is.</param>
    private sealed record BindingChange(string? Reason)
    {
        public CodedMessage? Warning { get; init; }

        public bool IsForced { get; init; }

        public bool Rewrites { get; init; }

        /// <summary>
        /// Whether a scan that is under way may resume from its checkpoint. If every change restarted the scan, a table
        /// that is refilled every hour would keep a long scan from ever ending.
        /// </summary>
        public bool KeepsCheckpoints { get; init; }

        public int? EmptyPipeline { get; init; }

        /// <summary>
        /// A change after which the source's rows may have changed unnoticed, although the source and the target are
        /// still the same ones.
        /// </summary>
        public static BindingChange InSourceRows(string reason) => new(reason) { KeepsCheckpoints = true };

        public static BindingChange Replaced(string what, string detail) =>
            new($"{what} was lost or replaced")
            {
                IsForced = true,
                Warning = new CodedMessage(
                    MessageCode.ServerReplaced,
                    $"Since the last run {what} was lost or replaced, so every entity is read again. {detail}"
                ),
            };
    }
}

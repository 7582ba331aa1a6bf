using SyncEngine.Catalog;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>The part of <see cref="BindingComparer"/> that finds what has happened to each pipeline's target.</summary>
internal sealed class TargetComparer(DomainBinding was, DomainBinding present, PipelineMatch match, BindingRules rules)
{
    private readonly HashSet<(string, string, string?)> _names =
    [
        .. TargetRelations(was).Select(relation => (relation.Id, relation.Name, relation.UnqualifiedName)),
    ];

    public BindingChange? Compare(int pipeline, CanaryResult canaryResult)
    {
        if (match.IsAdded(pipeline))
            return new(Reason: null) { PipelineToLoad = pipeline };

        TargetSnapshot now = present.Targets[pipeline];
        DomainBinding before = match.IsPerTable ? Around(pipeline) : was;
        BindingChange? change = OfStores(before, now) ?? OfStoreNames(now) ?? OfContents(before, now, canaryResult);
        if (canaryResult != CanaryResult.TargetEmptied)
            return change is null ? OfCanaries(canaryResult) : change with { Pipelines = [pipeline] };

        // An empty target needs only a full load of its own pipeline. A refresh would read the other pipelines' targets
        // too.
        string emptied = match.IsPerTable ? $"The target table {NameOf(now)}" : "The target";
        CodedMessage? warning =
            change?.IsForced == true
                ? change.Warning
                : new CodedMessage(MessageCode.ServerReplaced, $"{emptied} has been emptied, so it is loaded again.");
        return new(Reason: null) { PipelineToLoad = pipeline, Warning = warning };
    }

    private static string NameOf(TargetSnapshot target) => string.Join(", ", target.Stores.Select(store => store.Name));

    private static IEnumerable<string> StoreIds(TargetSnapshot target) => target.Stores.Select(store => store.Id);

    private static IEnumerable<Relation> TargetRelations(DomainBinding binding) =>
        binding.Targets.SelectMany(target => target.Server.Relations);

    /// <summary>The stored binding with only this pipeline's target.</summary>
    private DomainBinding Around(int pipeline) => was with { Targets = [was.Targets[match.FormerOf(pipeline)!.Value]] };

    private BindingChange? OfStores(DomainBinding before, TargetSnapshot now)
    {
        ServerIdentity origin = now.Server.Origin;
        HashSet<string> known =
        [
            .. from target in before.Targets
            where target.Server.Origin.IsAt(origin) && target.Server.Origin.History == origin.History
            from store in target.Stores
            where !now.Stores.Any(other => other.Replaces(store))
            select store.Id,
        ];
        bool hasVanished = now.Stores.Count == 0 && before.StoreNames().Any();
        if (!hasVanished && now.Stores.All(store => known.Contains(store.Id)))
            return null;
        if (match.IsPerTable)
            return BindingChange.Replaced($"the target table {NameOf(now)}", "", read: "that table");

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
    private BindingChange? OfStoreNames(TargetSnapshot now)
    {
        IEnumerable<Relation> stores = now.Server.Relations.IntersectBy(StoreIds(now), relation => relation.Id);
        return
            !HasKeptNames(now)
            && RelationChanges.WithReusedName(TargetRelations(was), stores).FirstOrDefault() is { } renamed
            ? BindingChange.Replaced("the target", $"{renamed.Name} has taken the name of another table of the domain.")
            : null;
    }

    /// <summary>A quick test for the usual case, which spares a search through all tables for each table.</summary>
    private bool HasKeptNames(TargetSnapshot now) =>
        now.Server.Relations.All(relation => _names.Contains((relation.Id, relation.Name, relation.UnqualifiedName)));

    private BindingChange? OfContents(DomainBinding before, TargetSnapshot now, CanaryResult canaryResult)
    {
        List<Relation> rewritten = [.. RelationChanges.Rewritten(TargetRelations(before), now.Server.Relations)];
        IEnumerable<Relation> dropped = before
            .Targets.Where(target => StoreIds(target).SequenceEqual(StoreIds(now)))
            .SelectMany(target => RelationChanges.OnlyIn(target.Server, now.Server));
        if (dropped.FirstOrDefault() is { } gone)
            return new($"{gone.Name} is no longer part of the target");

        // A rewritten table (VACUUM FULL, for example) whose canaries are intact has lost nothing. With manual refresh,
        // that is no reason to make the domain stale.
        bool isTrusted = !rules.RefreshesItself && canaryResult == CanaryResult.Intact;
        return rewritten.Find(relation => relation.IsUnfilled || !isTrusted) is { } first
            ? new($"{first.Name} was rewritten or restored in the target")
            : null;
    }

    /// <summary>
    /// A lost write suggests a restore, which the few canaries of the other tables may not show. So it applies to every
    /// pipeline. With manual refresh, users may edit the target, so a changed canary is no fault.
    /// </summary>
    private BindingChange? OfCanaries(CanaryResult result) =>
        result == CanaryResult.AllMissing || (result == CanaryResult.Changed && rules.RefreshesItself)
            ? new("the target no longer holds what was written to it")
            : null;
}

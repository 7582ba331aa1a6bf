using SyncEngine.Binding;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Scans;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Runs;

/// <summary>The checked options of a backfill: which keys to load, and whether into a new index.</summary>
internal sealed record BackfillPlan(
    string? FromKey,
    string? ToKey,
    DateTime? Since,
    Shard? Shard,
    bool IsRebuild,
    int? Rate
)
{
    public bool KeepsOld { get; init; }

    public WorkKind Kind => IsRebuild ? WorkKind.Rebuild : WorkKind.Backfill;

    public WorkKind FailureKind =>
        this switch
        {
            { Shard: not null } => new(LockName),
            { IsPart: true } => WorkKind.PartialBackfill,
            _ => Kind,
        };

    public string LockName =>
        this switch
        {
            { IsRebuild: true } => DomainLocks.Rebuild,
            { Shard: { } shard } => DomainLocks.Of(shard),
            _ => DomainLocks.Domain,
        };

    public bool IsRange => (FromKey ?? ToKey) is not null;

    /// <summary>Whether a key range or <c>--since</c> limits the entities. A shard does not count as a limit.</summary>
    public bool IsPart => IsRange || Since is not null;

    /// <exception cref="ConfigurationException">The plan does not fit this domain.</exception>
    public void Check(Domain domain, IReadOnlyList<EntityPipeline> pipelines)
    {
        List<KeyRange> ranges = [.. pipelines.Select(RangeOf)];
        KeySchema shape = pipelines[0].Key;
        if (
            shape.IsInteger
            && ranges is [{ From: { } from, To: { } to }]
            && ValueOrder.Compare(shape.Values(from)!, shape.Values(to)!) > 0
        )
            throw new ConfigurationException(
                MessageCode.InvalidArgument,
                new Place("--from-key"),
                "The range ends before it begins.",
                "Swap --from-key and --to-key."
            );
        if (IsRebuild && pipelines[0].Target is not IRebuildableTarget)
            throw new ConfigurationException(
                MessageCode.InvalidArgument,
                domain.Target.Place,
                "Only an index can be rebuilt, not tables or a data stream.",
                "Use `syncengine backfill` without --rebuild."
            );
        if (Since is not null && !domain.Source!.Entries.Any(entry => entry.CanBePolled))
            throw new ConfigurationException(
                MessageCode.InvalidArgument,
                domain.Source.Place,
                "--since needs to know when rows changed.",
                "Add \"changed_column\" to an entry."
            );
    }

    /// <summary>Whether <c>--from-key</c> and <c>--to-key</c> are valid keys of every pipeline.</summary>
    public bool Fits(IReadOnlyList<EntityPipeline> pipelines) =>
        new[] { FromKey, ToKey }
            .OfType<string>()
            .All(text => pipelines.All(pipeline => KeySelectors.Single(pipeline, text) is not null));

    public KeyRange RangeOf(EntityPipeline pipeline)
    {
        return new(Bound(FromKey, "--from-key"), Bound(ToKey, "--to-key"));

        Key? Bound(string? text, string option) =>
            text is null
                ? null
                : KeySelectors.Single(pipeline, text) ?? throw KeySelectors.NotAKey(pipeline, text, option);
    }
}

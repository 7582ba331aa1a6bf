using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Binding;

/// <summary>A domain whose source and target have both been checked against their servers, ready for a run.</summary>
internal sealed record BoundDomain : BoundSource
{
    public BoundDomain(BoundSource source)
        : base(source) { }

    public required IReadOnlyList<EntityPipeline> Pipelines { get; init; }

    /// <summary>The source's clock at the moment when the domain was bound.</summary>
    public required SourceClock FirstClock { get; init; }

    /// <summary>This machine's clock at the moment when <see cref="FirstClock"/> was read.</summary>
    public required DateTime BoundAt { get; init; }

    public TimeSpan Overlap => Definition.Overlap ?? FirstClock.UsualOverlap;

    public required OrphanedLogFinder OrphanedLogs { get; init; }

    /// <summary>The warnings of <c>check</c> that every other command gives too.</summary>
    public IReadOnlyList<Problem> RunWarnings { get; init; } = [];

    public BindingRules Rules =>
        new(
            RefreshesItself: Definition.Refresh is { } given
                ? given == Refresh.Auto
                : Pipelines.All(pipeline => pipeline.Target.Deletes),
            AcceptsPolicies: Definition.RowSecurity == RowSecurity.Filter
        );

    /// <summary>Whether a comparison can do a refresh. If not, every entity has to be written.</summary>
    public bool ComparesAll => Pipelines.All(pipeline => pipeline.Target.ComparesAll);

    /// <summary>What keeps the engine from seeing all of the source, or all of a target.</summary>
    public IEnumerable<string> VisibilityWarnings =>
        Pipelines
            .Select(pipeline => pipeline.Target.ComparisonWarning)
            .Append(Rules.AcceptsPolicies ? null : RowSecurityCheck.Warning(Source.Catalog.Snapshot))
            .OfType<string>();

    /// <summary>What may keep a run from finding a change.</summary>
    public IEnumerable<string> ChangeCaptureWarnings => StampWarnings.Concat(Log?.Warnings ?? []);

    private IEnumerable<string> StampWarnings =>
        Log is null || Pipelines.Any(pipeline => pipeline.Source.IsPolled)
            ? Source.StampWarnings.Prepend(FirstClock.OpenTransactionWarning).Append(TimeZoneWarning).OfType<string>()
            : [];

    /// <summary>East of Greenwich, a stamp in UTC that is taken for local time lies hours before every window.</summary>
    private string? TimeZoneWarning =>
        Definition.TimeZone is null && FirstClock.Offset > TimeSpan.Zero && Source.ZonelessStamp is { } stamp
            ? $"{stamp} has no zone, and is taken to be in the database's, which is ahead of UTC. If it holds UTC, changes are missed. "
                + "Say which it is with \"time_zone\" in source.json."
            : null;

    /// <summary>The source's part in an era, for a scan into a target that has no standing.</summary>
    public string SourceScanGeneration =>
        Digest.Of([
            Source.Catalog.Snapshot.Origin.Name,
            Source.Catalog.Snapshot.Origin.History,
            .. Source.Tables.SelectMany(table => table.Columns).Select(column => $"{column.Name} {column.Type.Kind}"),
        ]);

    /// <summary>The same for an epoch.</summary>
    public string SourceDataGeneration =>
        Digest.Of(
            from relation in Source.Catalog.Snapshot.Relations
            select $"{relation.Id} {relation.Storage} {relation.Definition} {relation.Policy} {string.Join(',', relation.Columns ?? [])}"
        );

    /// <summary>Whether a run has to write every entity of a feed.</summary>
    public bool MustLoad(EntityPipeline pipeline, PendingWork pending) =>
        pending.Unloaded.Contains(pipeline.Index) || !pipeline.FindsChanges(Definition);

    /// <summary>The binding as it is now.</summary>
    public async Task<DomainBinding> ReadBindingAsync(IControlStore control, CancellationToken cancel)
    {
        List<TargetSnapshot> targets = [];
        foreach (EntityPipeline pipeline in Pipelines)
            targets.Add(await pipeline.ReadSnapshotAsync(cancel));
        string definition = Source.OnConnect is []
            ? Domain.Fingerprint
            : Digest.Of([Domain.Fingerprint, .. Source.OnConnect]);
        return new(Source.Catalog.Snapshot, targets, definition, await NameLogAsync(control, cancel))
        {
            Inferred = [.. FollowedTables.Where(table => table.IsInferred).Select(table => table.Digest).Distinct()],
        };
    }

    public async Task<string> NameLogAsync(IControlStore control, CancellationToken cancel) =>
        Log is null
            ? DomainBinding.Polled
            : await Log.IdentifyAsync(new LogStateStore(control), cancel) ?? DomainBinding.NoLog;

    /// <exception cref="SyncException">With <see cref="Fault.Outdated"/>, if the source or a target is no longer as it was bound.</exception>
    public async Task EnsureUnchangedAsync(CancellationToken cancel)
    {
        await Source.Catalog.EnsureUnchangedAsync(cancel);
        foreach (EntityPipeline pipeline in Pipelines)
            await pipeline.Target.EnsureUnchangedAsync(cancel);
    }
}

using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Discovery;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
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

    /// <summary>Null if the domain's files list its tables.</summary>
    public DiscoveryPlan? Discovery { get; init; }

    /// <summary>A digest of the discovered tables in their order, and of whether the log follows each. A log reader depends on both.</summary>
    public string LogLayout =>
        field ??= Digest.Of(
            Pipelines
                .Where(_ => Discovery is not null)
                .Select(pipeline => $"{pipeline.Table} {pipeline.Source.UsesLog}")
        );

    /// <summary>The configuration warnings that every command prints, and not only <c>check</c>.</summary>
    public IReadOnlyList<Problem> RunWarnings { get; init; } = [];

    public BindingRules Rules =>
        new(
            RefreshesItself: Definition.Refresh is { } given
                ? given == Refresh.Auto
                : Discovery is not null || Pipelines.All(pipeline => pipeline.Target.Deletes),
            AcceptsPolicies: Definition.RowSecurity == RowSecurity.Filter
        );

    /// <summary>
    /// Whether a refresh may skip the entities that compare equal. If not, it has to write every entity.
    /// </summary>
    public bool ComparesAll => Pipelines.All(pipeline => pipeline.Target.ComparesAll);

    /// <summary>
    /// Warnings that part of the source is hidden from the engine, or that part of a target cannot be compared.
    /// </summary>
    public IEnumerable<CodedMessage> VisibilityWarnings =>
        Pipelines
            .Select(pipeline => pipeline.Target.ComparisonWarning)
            .Append(Rules.AcceptsPolicies ? null : RowSecurityCheck.Warning(Source.Catalog.Snapshot))
            .OfType<CodedMessage>();

    /// <summary>Warnings about conditions under which a run could miss a change.</summary>
    public IEnumerable<CodedMessage> ChangeCaptureWarnings => StampWarnings.Concat(Log?.Warnings ?? []);

    private IEnumerable<CodedMessage> StampWarnings =>
        Log is null || Pipelines.Any(pipeline => pipeline.Source.IsPolled)
            ? Source
                .StampWarnings.Prepend(FirstClock.OpenTransactionWarning)
                .Append(TimeZoneWarning)
                .OfType<CodedMessage>()
            : [];

    /// <summary>
    /// Warns of a stamp column with no zone in a database east of UTC. If the stamps are really in UTC, reading them as
    /// local time puts them hours before the window that each run searches.
    /// </summary>
    private CodedMessage? TimeZoneWarning =>
        Definition.TimeZone is null && FirstClock.Offset > TimeSpan.Zero && Source.ZonelessStamp is { } stamp
            ? new CodedMessage(
                MessageCode.TimeZoneUnknown,
                $"{stamp} has no zone, and is taken to be in the database's, which is ahead of UTC. If it holds UTC, changes are missed. "
                    + "Say which it is with \"time_zone\" in source.json."
            )
            : null;

    /// <summary>
    /// A scan generation that depends only on the source. A rebuild uses it, because its new index has no sync state.
    /// </summary>
    public string SourceScanGeneration =>
        Digest.Of([
            Source.Catalog.Snapshot.Origin.Name,
            Source.Catalog.Snapshot.Origin.History,
            .. Source.Tables.SelectMany(table => table.Columns).Select(column => $"{column.Name} {column.Type.Kind}"),
        ]);

    /// <summary>A data generation that depends only on the source. See <see cref="SourceScanGeneration"/>.</summary>
    public string SourceDataGeneration =>
        Digest.Of(
            from relation in Source.Catalog.Snapshot.Relations
            select $"{relation.Id} {relation.Storage} {relation.Definition} {relation.Policy} {string.Join(',', relation.Columns ?? [])}"
        );

    /// <summary>
    /// Whether a run has to write every entity of a pipeline, because it was never loaded or has no way to find
    /// changes.
    /// </summary>
    public static bool MustLoad(EntityPipeline pipeline, PendingWork pending) =>
        pending.Unloaded.Contains(pipeline.Index) || !pipeline.FindsChanges;

    /// <summary>The pipelines that a run has to load in full; see <see cref="MustLoad"/>.</summary>
    public List<EntityPipeline> ToLoad(PendingWork pending) =>
        [.. Pipelines.Where(pipeline => MustLoad(pipeline, pending))];

    /// <summary>Reads the present binding from the source, the targets and the log.</summary>
    public async Task<DomainBinding> ReadBindingAsync(IControlStore control, CancellationToken cancel)
    {
        List<TargetSnapshot> targets = [];
        foreach (EntityPipeline pipeline in Pipelines)
            targets.Add(await pipeline.ReadSnapshotAsync(cancel));
        string definition = DomainBinding.DefinitionOf(Domain, Source.OnConnect);
        return new(Source.Catalog.Snapshot, targets, definition, await NameLogAsync(control, cancel))
        {
            Pipelines = PipelineBinding.ListOf(this),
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
        foreach (EntityPipeline pipeline in Pipelines.DistinctBy(pipeline => pipeline.Target.Monitor))
            await pipeline.Target.EnsureUnchangedAsync(cancel);
    }
}

using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>
/// Pairs the pipelines of the stored binding with the present ones: by the ids that discovery has given them, or else by
/// the target tables that they write. Pending work is stored by position, and this pairing carries it over when tables are
/// added, removed or reordered.
/// </summary>
internal sealed class PipelineMatch
{
    private readonly int?[] _former;

    public PipelineMatch(DomainBinding was, DomainBinding now)
    {
        bool areDiscovered = was.Pipelines is [{ Id: not null }, ..] && now.Pipelines is [{ Id: not null }, ..];
        (_former, IsPerTable) = areDiscovered ? PairByIds(was, now) : PairByTargets(was, now);
        KeepsPositions = areDiscovered
            ? was.Targets.Count == _former.Length && _former.Index().All(pair => pair.Item == pair.Index)
            : HasSameTargets(was, now);
        Renamed =
        [
            .. from i in Enumerable.Range(0, areDiscovered ? _former.Length : 0)
            where
                _former[i] is int former
                && (was.Pipelines![former].Table, was.Pipelines[former].KeyNames)
                    != (now.Pipelines![i].Table, now.Pipelines[i].KeyNames)
            select i,
        ];
    }

    /// <summary>
    /// Whether a change can be confined to the tables that it affects. If not, as when the whole target is another one,
    /// every change applies to every pipeline.
    /// </summary>
    public bool IsPerTable { get; }

    /// <summary>Whether the same tables are at the same positions.</summary>
    public bool KeepsPositions { get; }

    /// <summary>The pipelines whose entities have other ids now, because the table or a key column was renamed.</summary>
    public IReadOnlyList<int> Renamed { get; }

    /// <summary>A present pipeline's position in the stored binding; null if it had none.</summary>
    public int? FormerOf(int pipeline) => _former[pipeline];

    /// <summary>Whether the pipeline's table has joined a domain whose other tables are known.</summary>
    public bool IsAdded(int pipeline) => IsPerTable && _former[pipeline] is null;

    /// <summary>The present positions of some stored pipelines, without those that are gone.</summary>
    public IEnumerable<int> PresentOf(IEnumerable<int> stored)
    {
        HashSet<int> wanted = [.. stored];
        return Enumerable.Range(0, _former.Length).Where(i => _former[i] is int former && wanted.Contains(former));
    }

    private static (int?[], bool IsPerTable) PairByIds(DomainBinding was, DomainBinding now)
    {
        ILookup<int?, int> positions = was.Pipelines!.Index().ToLookup(pair => pair.Item.Id, pair => pair.Index);
        return (
            [.. now.Pipelines!.Select(pipeline => Only(positions[pipeline.Id]))],
            IsOnSameServer(was.Targets[0], now.Targets[0])
        );
    }

    private static (int?[], bool IsPerTable) PairByTargets(DomainBinding was, DomainBinding now)
    {
        ILookup<string, int> byIds = Enumerable.Range(0, was.Targets.Count).ToLookup(i => IdsOf(was.Targets[i]));
        ILookup<string, int> byNames = Enumerable.Range(0, was.Targets.Count).ToLookup(i => NamesOf(was.Targets[i]));
        bool isSameList = HasSameTargets(was, now);
        int?[] sameTables = [.. now.Targets.Select((target, i) => isSameList ? i : Only(byIds[IdsOf(target)]))];
        int?[] former = [.. now.Targets.Select((target, i) => sameTables[i] ?? Only(byNames[NamesOf(target)]))];
        HashSet<string> known =
        [
            .. was.Targets.SelectMany(target => target.Stores).SelectMany(store => new[] { store.Id, store.Name }),
        ];
        bool isPerTable =
            (was.Pipelines, now.Pipelines) is (not null, not null)
            && Math.Max(was.Targets.Count, now.Targets.Count) > 1
            && now.Targets.Index()
                .Any(pair => sameTables[pair.Index] is int same && IsOnSameServer(was.Targets[same], pair.Item))
            && now.Targets.Index().All(pair => former[pair.Index] is not null || IsNew(pair.Item))
            && former.OfType<int>().CountBy(position => position).All(uses => uses.Value == 1);
        return (former, isPerTable);

        bool IsNew(TargetSnapshot target) =>
            target.Stores.Count > 0
            && !target.Stores.Any(store => known.Contains(store.Id) || known.Contains(store.Name));
    }

    private static bool HasSameTargets(DomainBinding was, DomainBinding now) =>
        was.Targets.Select(IdsOf).SequenceEqual(now.Targets.Select(IdsOf));

    private static bool IsOnSameServer(TargetSnapshot was, TargetSnapshot now) =>
        was.Server.Origin.IsAt(now.Server.Origin) && was.Server.Origin.History == now.Server.Origin.History;

    private static int? Only(IEnumerable<int> positions) => positions.ToList() is [var only] ? only : null;

    private static string IdsOf(TargetSnapshot target) =>
        string.Join(' ', target.Stores.Select(store => DomainBinding.NameOf(target, store)));

    private static string NamesOf(TargetSnapshot target) =>
        string.Join('\0', target.Stores.Select(store => store.Name));
}

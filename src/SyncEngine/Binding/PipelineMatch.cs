using SyncEngine.Targets;

namespace SyncEngine.Binding;

/// <summary>
/// Pairs the pipelines of the stored binding with the present ones, by the target tables that they write. Pending work
/// is stored by position, and this pairing carries it over when tables are added, removed or reordered.
/// </summary>
internal sealed class PipelineMatch
{
    private readonly int?[] _former;

    public PipelineMatch(DomainBinding was, DomainBinding now)
    {
        ILookup<string, int> byIds = Enumerable.Range(0, was.Targets.Count).ToLookup(i => IdsOf(was.Targets[i]));
        ILookup<string, int> byNames = Enumerable.Range(0, was.Targets.Count).ToLookup(i => NamesOf(was.Targets[i]));
        bool isSameList = was.Targets.Select(IdsOf).SequenceEqual(now.Targets.Select(IdsOf));
        int?[] sameTables = [.. now.Targets.Select((target, i) => isSameList ? i : Only(byIds[IdsOf(target)]))];
        _former = [.. now.Targets.Select((target, i) => sameTables[i] ?? Only(byNames[NamesOf(target)]))];

        HashSet<string> known =
        [
            .. was.Targets.SelectMany(target => target.Stores).SelectMany(store => new[] { store.Id, store.Name }),
        ];
        bool IsNew(TargetSnapshot target) =>
            target.Stores.Count > 0
            && !target.Stores.Any(store => known.Contains(store.Id) || known.Contains(store.Name));

        IsPerTable =
            (was.Pipelines, now.Pipelines) is (not null, not null)
            && Math.Max(was.Targets.Count, now.Targets.Count) > 1
            && now.Targets.Where(
                    (target, i) => sameTables[i] is int former && IsOnSameServer(was.Targets[former], target)
                )
                .Any()
            && now.Targets.Select((target, i) => _former[i] is not null || IsNew(target))
                .All(isExplained => isExplained)
            && _former.OfType<int>().CountBy(former => former).All(uses => uses.Value == 1);
        KeepsPositions = isSameList;
    }

    /// <summary>
    /// Whether a change can be confined to the tables that it affects. If not, as when the whole target is another one,
    /// every change applies to every pipeline.
    /// </summary>
    public bool IsPerTable { get; }

    /// <summary>Whether the same tables are at the same positions.</summary>
    public bool KeepsPositions { get; }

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

    private static bool IsOnSameServer(TargetSnapshot was, TargetSnapshot now) =>
        was.Server.Origin.IsAt(now.Server.Origin) && was.Server.Origin.History == now.Server.Origin.History;

    private static int? Only(IEnumerable<int> positions) => positions.ToList() is [var only] ? only : null;

    private static string IdsOf(TargetSnapshot target) =>
        string.Join(' ', target.Stores.Select(store => DomainBinding.NameOf(target, store)));

    private static string NamesOf(TargetSnapshot target) =>
        string.Join('\0', target.Stores.Select(store => store.Name));
}

using SyncEngine.Domains;
using SyncEngine.Sources;

namespace SyncEngine.Binding;

/// <summary>The half of a bound domain that needs no target.</summary>
/// <param name="Keyed">By feed.</param>
/// <param name="Log">Null under polling.</param>
internal sealed record BoundSource(Domain Domain, ISource Source, IReadOnlyList<IEntitySource> Keyed, IChangeLog? Log)
{
    public SourceDefinition Definition => Domain.Source!;

    public IEnumerable<Following> Followings => Enumerable.Range(0, Keyed.Count).SelectMany(FollowingsOf);

    public static bool FindsChanges(IEntitySource keyed, SourceDefinition definition) =>
        definition.Capture == Capture.Log || keyed.Tables.Any(read => read.Entry.CanBePolled);

    public IEnumerable<Following> FollowingsOf(int feed) =>
        Keyed[feed].Followings.Concat(Log?.FollowingsOf(feed) ?? []);
}

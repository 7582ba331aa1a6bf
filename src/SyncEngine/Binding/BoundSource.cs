using SyncEngine.Domains;
using SyncEngine.Sources;

namespace SyncEngine.Binding;

/// <summary>The half of a bound domain that needs no target.</summary>
/// <param name="Keyed">By feed.</param>
/// <param name="Log">Null under polling.</param>
internal sealed record BoundSource(Domain Domain, ISource Source, IReadOnlyList<IEntitySource> Keyed, IChangeLog? Log)
{
    public SourceDefinition Definition => Domain.Source!;

    public IEnumerable<FollowedTable> FollowedTables => Enumerable.Range(0, Keyed.Count).SelectMany(FollowedTablesOf);

    /// <summary>By table, what keeps the log from following it, with the fix. Under polling it is known for foreign tables only.</summary>
    public IReadOnlyDictionary<string, string> LogObstacles
    {
        get
        {
            Dictionary<string, string> obstacles = Log?.Obstacles.ToDictionary() ?? [];
            foreach (string table in Source.Catalog.ForeignTables)
                obstacles[table] =
                    "It is read through a foreign table, whose changes are not in this server's log. "
                    + "Connect to the database that holds it, and follow it there.";
            return obstacles;
        }
    }

    public static bool FindsChanges(IEntitySource keyed, SourceDefinition definition) =>
        definition.Capture == Capture.Log || keyed.Tables.Any(read => read.Entry.CanBePolled);

    public IEnumerable<FollowedTable> FollowedTablesOf(int pipeline) =>
        Keyed[pipeline].FollowedTables.Concat(Log?.FollowedTablesOf(pipeline) ?? []);
}

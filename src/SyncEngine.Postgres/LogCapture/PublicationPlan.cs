using SyncEngine.Connections;
using SyncEngine.Faults;
using SyncEngine.Postgres.Values;
using SyncEngine.Sources;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.Source;
using SyncEngine.Telemetry;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>A watched table, with the PostgreSQL relations that hold its rows.</summary>
/// <param name="Parts">The table itself, then its partitions and the inheriting tables that are followed.</param>
internal sealed record PublishedWatch(RowKeyResolver KeyResolver, int Pipeline, IReadOnlyList<CapturedTable> Parts)
    : LogWatch(KeyResolver, Pipeline)
{
    /// <summary>The parts that a publication has to name. A partition is published with its table.</summary>
    public IEnumerable<CapturedTable> Members => Parts.Where((part, i) => i == 0 || !part.IsPartition);
}

/// <summary>The tables that one domain watches on PostgreSQL, and the publication that has to carry them.</summary>
internal sealed class PublicationPlan(IReadOnlyList<IEntitySource> pipelines) : LogPlan<PublishedWatch>(pipelines)
{
    public required LogServerInfo Server { get; init; }

    public required string Publication { get; init; }

    /// <summary>Whether the engine creates and alters the publication. False if <c>source.json</c> names one.</summary>
    public required bool IsOwn { get; init; }

    /// <summary>
    /// Set if being published makes a table's updates fail. A run takes that table out of the publication, and then
    /// stops with this message.
    /// </summary>
    public string? StopReason { get; set; }

    /// <summary>
    /// The ids of the tables whose updates fail while they are published. They are taken out of a shared publication even if
    /// another domain, which may not be running, still lists them.
    /// </summary>
    public HashSet<string> Harmful { get; } = [];

    public IEnumerable<CapturedTable> Members => Watches.SelectMany(watch => watch.Members).DistinctBy(part => part.Id);

    /// <summary>
    /// Describes the watches for a reader. In the engine's own publication, a dropped relation may have been a partition of
    /// any partitioned table. If the publication serves only one pipeline, it may have been any of that pipeline's tables.
    /// In all other cases the binding comparison is left to notice the drop.
    /// </summary>
    /// <param name="isShared">Whether the publication has other domains' tables too.</param>
    public List<WatchedTable> ToWatchedTables(bool isShared) =>
        Watches.ConvertAll(watch =>
            watch.ToWatchedTable() with
            {
                MayLoseParts = IsOwn && ((PipelineCount == 1 && !isShared) || !watch.Parts[0].HoldsRows),
            }
        );

    public IChangeLogReader ReadKeys(ILogFeed feed, DriverContext context) =>
        new LoggedKeyReader(feed, Watches, PipelineCount, PostgresText.Parse, context);

    public void ThrowIfStopped()
    {
        if (StopReason is { } reason)
            throw new SyncException(Fault.Fatal, MessageCode.ReplicaIdentity, reason);
    }

    /// <param name="memberships">By table id; null if the log has not been identified.</param>
    public List<PublishedTable>? PublishedFor(int pipeline, IReadOnlyDictionary<string, string>? memberships)
    {
        if (memberships is null)
            return null;

        IEnumerable<PublishedTable> published =
            from watch in Watches
            where watch.Pipeline == pipeline
            from table in watch.Members
            where memberships.ContainsKey(table.Id)
            select new PublishedTable(table.Id, memberships[table.Id], watch.KeyResolver.IsInferred);
        return [.. published.Distinct()];
    }

    /// <summary>The same watches, for another publication.</summary>
    public PublicationPlan For(string publication, LogServerInfo server)
    {
        var other = new PublicationPlan(Pipelines)
        {
            Publication = publication,
            Server = server,
            IsOwn = IsOwn,
            StopReason = StopReason,
        };
        other.Watches.AddRange(Watches);
        other.Warnings.AddRange(Warnings);
        return other;
    }
}

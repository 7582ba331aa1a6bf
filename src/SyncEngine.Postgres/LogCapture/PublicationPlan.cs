using SyncEngine.Sql.Source;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>A trail that the log follows into one feed.</summary>
/// <param name="Parts">The table, with those of its partitions and heirs that are followed.</param>
/// <param name="Unfollowed">The names of its other heirs.</param>
internal sealed record Watch(
    RowKeyResolver KeyResolver,
    int Pipeline,
    IReadOnlyList<CapturedTable> Parts,
    IReadOnlyList<string> Unfollowed
)
{
    /// <summary>Those that a publication has to name. A partition comes with its table.</summary>
    public IEnumerable<CapturedTable> Members => Parts.Where((part, i) => i == 0 || !part.IsPartition);
}

/// <summary>What log capture is to do for one domain.</summary>
/// <param name="IsOwn">Whether the publication is the engine's to make and to alter.</param>
internal sealed record PublicationPlan(LogServerInfo Server, string Publication, bool IsOwn, int Pipelines)
{
    public List<Watch> Watches { get; } = [];

    public List<string> Warnings { get; } = [];

    public Dictionary<string, string> Obstacles { get; } = [];

    /// <summary>Why the domain has to stop, once the table that its publication harms has been taken out of it.</summary>
    public string? StopReason { get; set; }

    public IEnumerable<CapturedTable> Members => Watches.SelectMany(watch => watch.Members).DistinctBy(part => part.Id);
}

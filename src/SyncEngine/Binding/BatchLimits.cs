using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Domains;

namespace SyncEngine.Binding;

/// <summary>How large a domain's batches are, and how many of them are loaded at once.</summary>
/// <param name="BatchSize">The number of entities in a batch.</param>
/// <param name="Parallelism">The number of batches that are loaded at the same time.</param>
/// <param name="MaxRate">The most entities that a scan may read in a second.</param>
internal sealed record BatchLimits(int BatchSize, int Parallelism, int? MaxRate, SizeLimits Sizes)
{
    private const int UsualBatchSize = 1000;

    /// <summary>An entity of a discovered table is a single row, so more of them fit in a batch.</summary>
    private const int DiscoveredBatchSize = 5000;

    /// <summary>With <c>index_by</c>, the server pays for each index that a request touches, so it needs many documents for each.</summary>
    private const int PartitionedBatchSize = 10_000;

    private const int LeastInFlight = 3;
    private const int MostInFlight = 16;

    /// <summary>
    /// The extra batches for a distant server may use at most a quarter of that server's free connections.
    /// </summary>
    private const int ConnectionShare = 4;

    /// <summary>One more batch runs in parallel for each such span of network round-trip time.</summary>
    private static readonly TimeSpan Step = TimeSpan.FromMilliseconds(3);

    /// <summary>Uses the configured parallelism, or else derives one from the latency of the servers.</summary>
    /// <param name="databases">The source and target databases, whose round-trip times are known by now.</param>
    /// <param name="freeConnections">How many more connections the fuller of those databases would accept.</param>
    public static BatchLimits Of(
        Domain domain,
        SyncSettings settings,
        IReadOnlyList<IDatabase> databases,
        int freeConnections
    )
    {
        int wanted = Math.Min((int)databases.Sum(database => database.RoundTrip / Step), MostInFlight - LeastInFlight);
        int parallelism = settings.Parallelism
            ?? (LeastInFlight + Math.Clamp(freeConnections / ConnectionShare, 0, wanted));
        SourceDefinition definition = domain.Source!;
        int usual =
            domain.Target is IndexTargetDefinition { IndexBy: not null } ? PartitionedBatchSize
            : definition.Discovery is null ? UsualBatchSize
            : DiscoveredBatchSize;
        return new(
            definition.BatchSize ?? settings.BatchSize ?? usual,
            parallelism,
            definition.MaxRate,
            settings.Limits
        );
    }
}

using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Domains;

namespace SyncEngine.Binding;

/// <param name="BatchSize">Entities in a batch.</param>
/// <param name="Parallelism">Batches in flight.</param>
/// <param name="MaxRate">The most entities that a scan reads in a second.</param>
internal sealed record BatchLimits(int BatchSize, int Parallelism, int? MaxRate, SizeLimits Sizes)
{
    private const int LeastInFlight = 3;
    private const int MostInFlight = 16;

    /// <summary>Distance may take one in so many of a server's free connections.</summary>
    private const int ConnectionShare = 4;

    /// <summary>The waiting that one more batch in flight makes up for.</summary>
    private static readonly TimeSpan Step = TimeSpan.FromMilliseconds(3);

    /// <param name="databases">Those that a batch goes to. Each has answered some statements by now.</param>
    public static async Task<BatchLimits> FindAsync(
        SourceDefinition definition,
        SyncSettings settings,
        IReadOnlyList<IDatabase> databases,
        CancellationToken cancel
    )
    {
        int parallelism = settings.Parallelism ?? (LeastInFlight + await CountExtraAsync(databases, cancel));
        return new(definition.BatchSize ?? settings.BatchSize, parallelism, definition.MaxRate, settings.Limits);
    }

    private static async Task<int> CountExtraAsync(IReadOnlyList<IDatabase> databases, CancellationToken cancel)
    {
        if (Wanted() == 0)
            return 0;

        // Asking also measures again, since a busy machine makes a server's first statements look distant.
        int[] free = await Task.WhenAll(databases.Select(database => database.CountFreeConnectionsAsync(cancel)));
        return Math.Clamp(free.Min() / ConnectionShare, 0, Wanted());

        int Wanted() =>
            Math.Min((int)databases.Sum(database => database.RoundTrip / Step), MostInFlight - LeastInFlight);
    }
}

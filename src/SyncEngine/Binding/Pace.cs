namespace SyncEngine.Binding;

/// <param name="BatchSize">Entities in a batch.</param>
/// <param name="Parallelism">Batches in flight.</param>
/// <param name="MaxRate">The most entities that a scan reads in a second.</param>
/// <param name="IsDistant">Whether a round trip costs more than a short statement does.</param>
internal sealed record Pace(int BatchSize, int Parallelism, int? MaxRate, bool IsDistant)
{
    private const int LeastInFlight = 3;
    private const int MostInFlight = 16;

    /// <summary>The waiting that one more batch in flight makes up for.</summary>
    private static readonly TimeSpan Step = TimeSpan.FromMilliseconds(4);

    /// <param name="parallelism">Null leaves it to the distance.</param>
    /// <param name="distance">A round trip to the source and one to the target.</param>
    public static Pace Of(int batchSize, int? parallelism, int? maxRate, TimeSpan distance)
    {
        int steps = (int)Math.Min(distance / Step, MostInFlight - LeastInFlight);
        return new(batchSize, parallelism ?? (LeastInFlight + steps), maxRate, IsDistant: steps > 0);
    }
}

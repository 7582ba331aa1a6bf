using SyncEngine.Binding;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>
/// One example of a difference between source and target, with the entity's id as the error table shows it.
/// </summary>
internal sealed record DifferenceSample(string Id, Difference Difference);

/// <summary>
/// Counts differences by kind (missing, different, extra), and keeps the first few of each kind as examples. Calls may
/// be concurrent.
/// </summary>
/// <param name="samples">How many examples to keep of each kind.</param>
internal sealed class DifferenceSummary(int samples)
{
    private readonly long[] _counts = new long[Enum.GetValues<DifferenceKind>().Length];
    private readonly List<DifferenceSample> _samples = [];

    public long Total => _counts.Sum();

    /// <inheritdoc cref="Difference.TextsToEmbed"/>
    public long TextsToEmbed { get; private set; }

    public IReadOnlyList<DifferenceSample> Samples => _samples;

    public long this[DifferenceKind kind] => _counts[(int)kind];

    public void Add(EntityPipeline pipeline, Difference difference)
    {
        lock (_samples)
        {
            TextsToEmbed += difference.TextsToEmbed;
            if (++_counts[(int)difference.Kind] <= samples)
                _samples.Add(new(pipeline.IdOf(difference.Key), difference));
        }
    }
}

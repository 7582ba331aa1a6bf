using SyncEngine.Binding;
using SyncEngine.Targets;

namespace SyncEngine.Loading;

/// <summary>A difference, and the id of its entity.</summary>
internal sealed record DifferenceSample(string Id, Difference Difference);

/// <summary>Counts differences by kind, and keeps the first few of each. Calls may overlap.</summary>
/// <param name="samples">How many to keep of each kind.</param>
internal sealed class DifferenceSummary(int samples)
{
    private readonly long[] _counts = new long[Enum.GetValues<DifferenceKind>().Length];
    private readonly List<DifferenceSample> _samples = [];

    public long Total => _counts.Sum();

    public IReadOnlyList<DifferenceSample> Samples => _samples;

    public long this[DifferenceKind kind] => _counts[(int)kind];

    public void Add(EntityPipeline pipeline, Difference difference)
    {
        lock (_samples)
        {
            if (++_counts[(int)difference.Kind] <= samples)
                _samples.Add(new(pipeline.IdOf(difference.Key), difference));
        }
    }
}

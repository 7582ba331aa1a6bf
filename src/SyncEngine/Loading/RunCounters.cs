using SyncEngine.Control;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>Counts the entities that a run has written and deleted, and publishes the counts as metrics.</summary>
internal sealed class RunCounters(string domain)
{
    private long _written;
    private long _deleted;
    private long _unchanged;

    /// <summary>How many of the written entities the target held already. The run history does not store it.</summary>
    public long Unchanged => Interlocked.Read(ref _unchanged);

    /// <summary>
    /// How many of this run's entities are in the error table. It is counted in that table when the run ends.
    /// </summary>
    public long Failed { get; set; }

    public RunCounts Counts => new(Interlocked.Read(ref _written), Interlocked.Read(ref _deleted), Failed);

    /// <summary>New counters for work that should appear in the metrics, but not in the run's result.</summary>
    public RunCounters Unreported() => new(domain);

    public void Add(int written, int unchanged, int deleted, int failed)
    {
        Interlocked.Add(ref _written, written);
        Interlocked.Add(ref _unchanged, unchanged);
        Interlocked.Add(ref _deleted, deleted);
        Instruments.Written.Add(written, Instruments.Domain(domain));
        Instruments.Deleted.Add(deleted, Instruments.Domain(domain));
        Instruments.Failed.Add(failed, Instruments.Domain(domain));
    }
}

using SyncEngine.Control;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>What a run has done so far.</summary>
internal sealed class RunCounters(string domain)
{
    private long _written;
    private long _deleted;

    /// <summary>The entities that are in the error table through this run, as last counted there.</summary>
    public long Failed { get; set; }

    public RunCounts Counts => new(Interlocked.Read(ref _written), Interlocked.Read(ref _deleted), Failed);

    /// <summary>A tally for work that the run does not report.</summary>
    public RunCounters Unreported() => new(domain);

    public void Add(int written, int deleted, int failed)
    {
        Interlocked.Add(ref _written, written);
        Interlocked.Add(ref _deleted, deleted);
        Instruments.Written.Add(written, Instruments.Domain(domain));
        Instruments.Deleted.Add(deleted, Instruments.Domain(domain));
        Instruments.Failed.Add(failed, Instruments.Domain(domain));
    }
}

namespace SyncEngine.Loading;

/// <summary>
/// Decides which failed entities a stream retries in each of its runs. The delay doubles for an entity that keeps failing, so
/// that a full error table does not keep both servers busy.
/// </summary>
internal sealed class RetryBackoff
{
    private const int LongestDelayInRuns = 32;

    /// <summary>How many runs in a row have found an entity in the error table, by a hash of its id.</summary>
    private Dictionary<int, int> _before = [];
    private Dictionary<int, int> _now = [];

    /// <summary>Call it once for each run. It forgets the entities that the last run did not ask about.</summary>
    public void BeginRun() => (_before, _now) = (_now, []);

    public bool IsDue(string id)
    {
        int hash = id.GetHashCode(StringComparison.Ordinal);
        int runs = _now[hash] = _before.GetValueOrDefault(hash) + 1;
        return int.IsPow2(runs) || runs % LongestDelayInRuns == 0;
    }
}

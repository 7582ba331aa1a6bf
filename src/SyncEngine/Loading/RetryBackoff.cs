namespace SyncEngine.Loading;

/// <summary>
/// Decides in which of its runs a stream retries a long error table. The delay doubles while the number of failed entities
/// stays the same, so that the table does not keep both servers busy. All are retried together, because they may depend on
/// each other.
/// </summary>
internal sealed class RetryBackoff
{
    private const int LongestDelayInRuns = 32;

    private int _failed;
    private int _runs;

    /// <summary>Call it once for each run.</summary>
    public bool IsDue(int failed)
    {
        _runs = failed == _failed ? _runs + 1 : 1;
        _failed = failed;
        return int.IsPow2(_runs) || _runs % LongestDelayInRuns == 0;
    }
}

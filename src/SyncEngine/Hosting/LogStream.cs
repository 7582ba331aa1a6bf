using SyncEngine.Changes;
using SyncEngine.Runs;

namespace SyncEngine.Hosting;

/// <summary>
/// Follows the change log continuously, as a series of runs that share one log reader. Each run retries failed entities,
/// under a <see cref="Loading.RetryBackoff"/> if they are many, and adds a row to the run history.
/// </summary>
/// <param name="finish">Returns true when the stream should end.</param>
internal sealed class LogStream(TimeSpan runLength, Func<bool> finish) : IAsyncDisposable
{
    private readonly StreamState _state = new(new(), new());

    /// <summary>The first run is kept short, because an earlier failure is shown until a run has completed.</summary>
    private bool _hasRun;

    /// <summary>Whether the last run has failed only for single tables, which must not hold up the others.</summary>
    private bool _goesOn;

    /// <summary>Whether the last run ended early, because another process is waiting for the domain's lock.</summary>
    public bool SteppedAside { get; private set; }

    /// <summary>Follows the log until the stream is told to end, or until a run does not complete.</summary>
    /// <param name="newRunner">Creates the runner for each run.</param>
    /// <returns>The last run's result.</returns>
    public async Task<RunResult> FollowAsync(Func<DomainRunner> newRunner, Action<RunResult> report)
    {
        RunResult result;
        do
        {
            _goesOn = false;
            result = await newRunner().StreamAsync(_state, RunAsync);
            report(result);
            _hasRun = true;
        } while ((result.Status == SyncStatus.Completed || _goesOn) && !SteppedAside && !finish());
        return result;
    }

    public ValueTask DisposeAsync() => _state.LogReaders.DisposeAsync();

    private async Task RunAsync(StreamRun run, CancellationToken cancel)
    {
        try
        {
            await run.RunAsync(_hasRun ? runLength : TimeSpan.Zero, finish, cancel);
        }
        finally
        {
            (SteppedAside, _goesOn) = (run.IsLockWanted, run.HasOnlyLeftOutTables);
        }
    }
}

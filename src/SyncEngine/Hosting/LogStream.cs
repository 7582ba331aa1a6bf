using SyncEngine.Changes;
using SyncEngine.Runs;

namespace SyncEngine.Hosting;

/// <summary>Follows the log as a chain of runs, so that errors are retried and the history has rows. They share one reader.</summary>
/// <param name="finish">Says whether to end at the next pause.</param>
internal sealed class LogStream(TimeSpan runLength, Func<bool> finish) : IAsyncDisposable
{
    private readonly LogReaderCache _logReaders = new();

    /// <summary>The first run is short, since an earlier failure stands until a run has completed.</summary>
    private bool _hasRun;

    /// <summary>Whether the last run ended early because another process waits for the lock.</summary>
    public bool SteppedAside { get; private set; }

    /// <summary>Follows the log until the stream is to end, or a run does not complete.</summary>
    /// <param name="newRunner">Gives the runner of each run.</param>
    /// <returns>The last run's result.</returns>
    public async Task<RunResult> FollowAsync(Func<DomainRunner> newRunner, Action<RunResult> report)
    {
        RunResult result;
        do
        {
            result = await newRunner().StreamAsync(_logReaders, RunAsync);
            report(result);
            _hasRun = true;
        } while (result.Status == SyncStatus.Completed && !SteppedAside && !finish());
        return result;
    }

    public ValueTask DisposeAsync() => _logReaders.DisposeAsync();

    private async Task RunAsync(StreamRun run, CancellationToken cancel) =>
        SteppedAside = await run.RunAsync(_hasRun ? runLength : TimeSpan.Zero, finish, cancel);
}

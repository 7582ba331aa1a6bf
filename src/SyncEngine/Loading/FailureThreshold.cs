using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.Loading;

/// <summary>
/// Stops a scan in which nearly every entity fails, since the cause is then a wrong configuration and not bad data. Bad
/// data can look the same for a while, for example when thousands of consecutive entities include one bad lookup row.
/// So a scan that reaches the threshold loads a sample of all its keys, and stops only if the sample reaches it too.
/// </summary>
internal sealed class FailureThreshold(SyncSettings settings)
{
    private long _loaded;
    private long _failed;
    private SyncException? _error;

    /// <summary>The size of the sample that is being loaded; null at any other time.</summary>
    private int? _sampleSize;

    private bool _isOff = settings.FailurePercent == 0;

    /// <summary>The first exception that <see cref="Add"/> threw; null if the threshold has not been reached.</summary>
    public SyncException? Error => _error;

    /// <summary>
    /// Whether the sample is being loaded. In the sample, entities that were already in the error table count as
    /// failures too.
    /// </summary>
    public bool IsSampling => _sampleSize is not null;

    /// <summary>Counts the outcome of one batch.</summary>
    /// <exception cref="SyncException">The threshold has been reached.</exception>
    public void Add(int loaded, IReadOnlyList<EntityFailure> newFailures)
    {
        long good = Interlocked.Add(ref _loaded, loaded);
        long bad = Interlocked.Add(ref _failed, newFailures.Count);
        bool isMet = _sampleSize is int sample
            ? bad * 100 >= sample * settings.FailurePercent
            : bad >= settings.FailureMinimum && bad * 100 >= (good + bad) * settings.FailurePercent;
        if (_isOff || newFailures.Count == 0 || !isMet)
            return;

        string commonest = newFailures.CountBy(failure => failure.Error.Message).MaxBy(reason => reason.Value).Key;
        var error = new SyncException(
            Fault.Fatal,
            MessageCode.TooManyFailures,
            $"{bad:N0} of {good + bad:N0} entities failed, which points to the configuration, so the run stopped. The most frequent reason: {commonest.TrimEnd('.')}. "
                + "If the data really is that bad, set Sync:FailureThreshold:Percent to 0."
        );
        throw LazyInitializer.EnsureInitialized(ref _error, () => error);
    }

    /// <summary>
    /// Loads the sample. If few enough of its entities fail, turns the threshold off for the rest of the scan.
    /// </summary>
    /// <exception cref="SyncException">The sample has reached the threshold too.</exception>
    public async Task CheckSampleAsync(int size, Func<Task> loadSample)
    {
        (_sampleSize, _failed) = (size, 0);
        await loadSample();
        (_sampleSize, _isOff) = (null, true);
    }
}

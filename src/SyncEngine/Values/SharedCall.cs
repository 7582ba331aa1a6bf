namespace SyncEngine.Values;

/// <summary>
/// Lets concurrent callers share one call, such as a query. Each gets the result of a call that starts after it has asked,
/// so the result includes whatever that caller did before.
/// </summary>
/// <param name="pause">Awaited before each call. Callers who arrive meanwhile share that call.</param>
internal sealed class SharedCall<T>(Func<Task>? pause = null)
{
    private readonly Lock _gate = new();
    private Task<T>? _last;
    private bool _lastHasBegun = true;

    /// <param name="call">It must not be cancelled for one caller's sake, because others may be waiting for it.</param>
    public Task<T> JoinAsync(Func<Task<T>> call)
    {
        lock (_gate)
        {
            if (_lastHasBegun)
                (_lastHasBegun, _last) = (false, CallAfterAsync(_last ?? Task.CompletedTask, call));
            return _last!;
        }
    }

    private async Task<T> CallAfterAsync(Task previous, Func<Task<T>> call)
    {
        await previous.ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing | ConfigureAwaitOptions.ForceYielding);
        await (pause?.Invoke() ?? Task.CompletedTask);
        lock (_gate)
            _lastHasBegun = true;
        return await call();
    }
}

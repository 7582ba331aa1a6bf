namespace SyncEngine.Values;

/// <summary>Waits for two independent calls at once, as to two servers, so that their round trips overlap.</summary>
internal static class Concurrently
{
    /// <summary>Both calls have ended when this returns or throws. If both fail, it throws the error of the first.</summary>
    public static async Task<(T1, T2)> AwaitAsync<T1, T2>(Task<T1> first, Task<T2> second) =>
        (await AwaitAsync(first, (Task)second), await second);

    /// <inheritdoc cref="AwaitAsync{T1, T2}"/>
    public static async Task<T> AwaitAsync<T>(Task<T> first, Task second)
    {
        await Task.WhenAll(first, second).ConfigureAwait(ConfigureAwaitOptions.SuppressThrowing);
        T result = await first;
        await second;
        return result;
    }
}

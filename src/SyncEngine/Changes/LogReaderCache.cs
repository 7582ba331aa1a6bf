using SyncEngine.Binding;
using SyncEngine.Sources;

namespace SyncEngine.Changes;

/// <summary>Keeps a reader of the log open from one run to the next, since a new one waits seconds while the server decodes old log again.</summary>
internal sealed class LogReaderCache : IAsyncDisposable
{
    private IChangeLogReader? _reader;
    private string? _fits;

    /// <param name="logName">That of the unbroken stretch of log.</param>
    /// <returns>Null under polling.</returns>
    public async Task<IChangeLogReader?> OpenAsync(BoundDomain bound, string logName, CancellationToken cancel)
    {
        await CloseUnlessAsync(bound, logName);
        return bound.Log is { } log ? _reader ??= await log.OpenAsync(cancel) : null;
    }

    /// <summary>Closes a reader that was opened for another log, or for tables of another shape.</summary>
    public async ValueTask CloseUnlessAsync(BoundDomain bound, string logName)
    {
        string fits = $"{logName} {bound.Source.Catalog.Version} {bound.Domain.Fingerprint}";
        if (fits != _fits)
            await DisposeAsync();
        _fits = fits;
    }

    /// <summary>Keys that were taken and not confirmed come again to the next reader.</summary>
    public async ValueTask DisposeAsync()
    {
        (IChangeLogReader? reader, _reader) = (_reader, null);
        if (reader is not null)
            await reader.DisposeAsync();
    }
}

using SyncEngine.Binding;
using SyncEngine.Sources;

namespace SyncEngine.Changes;

/// <summary>
/// Keeps the change log's reader open from one run of a stream to the next. A new reader would wait for seconds while
/// the server decodes old log records again.
/// </summary>
internal sealed class LogReaderCache : IAsyncDisposable
{
    private IChangeLogReader? _reader;
    private string? _fits;

    /// <inheritdoc cref="IChangeLogReader.IdleTurn"/>
    public IdleTurn? IdleTurn => _reader?.IdleTurn;

    /// <param name="logName">
    /// The name from <see cref="IChangeLog.PrepareAsync"/>, which changes if the log has had a gap.
    /// </param>
    /// <returns>Null if the domain polls.</returns>
    public async Task<IChangeLogReader?> OpenAsync(BoundDomain bound, string logName, CancellationToken cancel)
    {
        await CloseIfOutdatedAsync(bound, logName);
        return bound.Log is { } log ? _reader ??= await log.OpenAsync(cancel) : null;
    }

    /// <summary>
    /// Closes the cached reader if the log, the source's schema or the domain's files have changed since it was opened.
    /// </summary>
    public async ValueTask CloseIfOutdatedAsync(BoundDomain bound, string logName)
    {
        string fits = $"{logName} {bound.Source.Catalog.Version} {bound.Domain.Fingerprint} {bound.LogLayout}";
        if (fits != _fits)
            await DisposeAsync();
        _fits = fits;
    }

    /// <summary>
    /// Closes the reader. The server sends any changes that were not acknowledged again to the next reader.
    /// </summary>
    public async ValueTask DisposeAsync()
    {
        (IChangeLogReader? reader, _reader) = (_reader, null);
        if (reader is not null)
            await reader.DisposeAsync();
    }
}

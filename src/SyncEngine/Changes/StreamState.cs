using SyncEngine.Loading;

namespace SyncEngine.Changes;

/// <summary>What a stream keeps from one of its runs to the next.</summary>
internal sealed record StreamState(LogReaderCache LogReaders, RetryBackoff Retries);

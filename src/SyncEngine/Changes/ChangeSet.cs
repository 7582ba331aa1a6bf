using SyncEngine.Control;
using SyncEngine.Keys;

namespace SyncEngine.Changes;

/// <summary>Every key that is due since a watermark.</summary>
/// <param name="Next">The watermark that holds once they are loaded.</param>
/// <param name="Requests">The queue's items among them.</param>
internal sealed record ChangeSet(DomainKeySet Keys, Watermark Next, IReadOnlyList<string> Requests) : IDisposable
{
    public void Dispose() => Keys.Dispose();
}

using System.Buffers;

namespace SyncEngine.OpenSearch.Documents;

/// <summary>
/// A buffer writer that discards all bytes, so that a document's size can be measured without holding it in memory.
/// </summary>
internal sealed class DiscardingWriter : IBufferWriter<byte>
{
    private byte[] _scratch = new byte[64 * 1024];

    public void Advance(int count) { }

    public Memory<byte> GetMemory(int sizeHint = 0) =>
        _scratch.Length >= sizeHint ? _scratch : _scratch = new byte[sizeHint];

    public Span<byte> GetSpan(int sizeHint = 0) => GetMemory(sizeHint).Span;
}

using System.Globalization;
using SyncEngine.Keys;

namespace SyncEngine.Scans;

/// <summary>
/// One of <c>Count</c> parts of a backfill. The index starts at 0, like the index of a pod in a Kubernetes indexed job.
/// </summary>
internal sealed record Shard(int Index, int Count)
{
    public const int MaxCount = 1024;

    public static Shard? Parse(string text) =>
        text.Split('/') is [var left, var right]
        && int.TryParse(left, CultureInfo.InvariantCulture, out int index)
        && int.TryParse(right, CultureInfo.InvariantCulture, out int count)
        && index >= 0
        && index < count
        && count <= MaxCount
            ? new(index, count)
            : null;

    /// <summary>
    /// Whether a key belongs to this shard, by the FNV-1a hash of its text. Every process computes the same answer. Do
    /// not change the hash: stored checkpoints depend on it.
    /// </summary>
    public bool Holds(Key key)
    {
        uint hash = 2166136261;
        foreach (char unit in key.Text)
            hash = (hash ^ unit) * 16777619;
        return (hash ^ (hash >> 16)) % Count == Index;
    }

    public override string ToString() => $"{Index}/{Count}";
}

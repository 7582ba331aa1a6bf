using System.Security.Cryptography;
using System.Text;

namespace SyncEngine.Values;

/// <summary>Computes a short, stable hash of a list of strings.</summary>
internal static class Digest
{
    /// <summary>
    /// The first 32 hexadecimal digits of the SHA-256. Stored state and the names of replication slots contain it, so
    /// the algorithm must not change.
    /// </summary>
    public static string Of(IEnumerable<string?> parts) =>
        Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(string.Join('\0', parts))), 0, 16);
}

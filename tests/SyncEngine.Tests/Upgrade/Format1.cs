using System.Security.Cryptography;
using System.Text;

namespace SyncEngine.Tests.Upgrade;

/// <summary>How version 0.1.0 made the hashes that it stored. Frozen: it must not follow the engine.</summary>
internal static class Format1
{
    /// <summary>The log's name in a domain that has none.</summary>
    public const string Polled = "poll";

    /// <param name="target">The OIDs of the tables, or the uuid of the index.</param>
    public static string Identity(string log, IEnumerable<string> target) =>
        $"{Hash(log)} {Hash(string.Join(',', target.Order(StringComparer.Ordinal)))}";

    /// <summary>The scope of a full load's checkpoint.</summary>
    public static string Scope(string identity, string fingerprint) =>
        Hash(identity, fingerprint, "KeyRange { From = , To =  }");

    /// <summary>The publication's comment.</summary>
    /// <param name="published">The OIDs of its rows in <c>pg_publication_rel</c>, in order.</param>
    public static string LogName(string random, string position, IEnumerable<string> published)
    {
#pragma warning disable CA5351 // The format says MD5.
        byte[] tables = MD5.HashData(Encoding.UTF8.GetBytes(string.Join(',', published)));
#pragma warning restore CA5351
        return $"{random} {position} {Convert.ToHexStringLower(tables)}";
    }

    public static string Hash(params string[] parts) =>
        Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(string.Join('\0', parts))), 0, 16);
}

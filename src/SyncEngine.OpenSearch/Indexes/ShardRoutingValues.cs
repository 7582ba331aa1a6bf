using System.Globalization;
using System.Numerics;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>A set of routing values that together select every shard of one index.</summary>
internal sealed record ShardRoutingValues(string Index, IReadOnlyList<string> Values)
{
    private const int DefaultSlots = 1024;

    /// <summary>
    /// How many candidate values to try for each shard. With this many, missing a shard by chance is very unlikely.
    /// </summary>
    private const int TriesPerShard = 30;

    /// <summary>Computes routing values locally, and asks the server to confirm that they select every shard.</summary>
    /// <returns>Null if no such values were found, or the index does not exist.</returns>
    public static async Task<ShardRoutingValues?> FindAsync(
        IndexReader reader,
        IndexState state,
        CancellationToken cancel
    )
    {
        int shards = state.Shards;
        List<string> values = Guess(shards);
        int? reached = shards == 1 ? 1 : await reader.CountShardsAsync(values, cancel);

        // An index that was shrunk, or that sets number_of_routing_shards, assigns hashes to shards differently. Try
        // further values until every shard is selected.
        foreach (string candidate in Numbers().Take(shards * TriesPerShard).TakeWhile(_ => reached < shards))
        {
            int? withCandidate = await reader.CountShardsAsync([.. values, candidate], cancel);
            if (withCandidate > reached)
                values.Add(candidate);
            reached = withCandidate;
        }

        return reached == shards ? new(state.Name, values) : null;
    }

    /// <summary>
    /// Picks one routing value for each shard under the default scheme. The server doubles the shard count up to at
    /// most 1,024 hash slots, and gives each shard a consecutive range of slots.
    /// </summary>
    private static List<string> Guess(int shards)
    {
        int slotsPerShard = 2;
        while (shards * slotsPerShard * 2 <= DefaultSlots)
            slotsPerShard *= 2;

        int slots = shards * slotsPerShard;
        return [.. Numbers().DistinctBy(ShardOf).Take(shards)];

        int ShardOf(string value) => ((Murmur3(value) % slots) + slots) % slots / slotsPerShard;
    }

    private static IEnumerable<string> Numbers() =>
        Enumerable.Range(0, int.MaxValue).Select(number => number.ToString(CultureInfo.InvariantCulture));

    /// <summary>
    /// The 32-bit Murmur3 hash of the text's UTF-16 bytes with seed zero, which the server uses for routing.
    /// </summary>
    private static int Murmur3(string text)
    {
        unchecked
        {
            uint hash = 0;
            for (int i = 0; i + 1 < text.Length; i += 2)
            {
                hash ^= Scramble(text[i] | ((uint)text[i + 1] << 16));
                hash = (BitOperations.RotateLeft(hash, 13) * 5) + 0xe6546b64;
            }

            if (text.Length % 2 == 1)
                hash ^= Scramble(text[^1]);
            hash ^= (uint)text.Length * 2;
            hash = (hash ^ (hash >> 16)) * 0x85ebca6b;
            hash = (hash ^ (hash >> 13)) * 0xc2b2ae35;
            return (int)(hash ^ (hash >> 16));
        }

        static uint Scramble(uint block) => unchecked(BitOperations.RotateLeft(block * 0xcc9e2d51, 15) * 0x1b873593);
    }
}

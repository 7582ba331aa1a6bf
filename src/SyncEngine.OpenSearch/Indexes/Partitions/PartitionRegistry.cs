using System.Globalization;
using System.Text.Json.Nodes;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes.Partitions;

/// <summary>
/// The list of partitions in the base's <c>_meta</c>. A partition is listed before it gets a document. So one that was
/// deleted or restored is noticed, although the base is unchanged.
/// </summary>
/// <param name="Losses">How often that has happened. It is part of the binding, so each loss makes a refresh due.</param>
/// <param name="Ids">For each partition, a digest of its index's identity.</param>
internal sealed record PartitionRegistry(int Losses, IReadOnlyDictionary<string, string> Ids)
{
    public const string Mark = "syncengine_partitions";

    /// <summary>The partitions that are gone or replaced since the list was stored.</summary>
    public IReadOnlyList<string> Lost { get; private init; } = [];

    /// <summary>Brings the stored list up to date with the partitions that exist, and counts a loss if one is gone.</summary>
    public static PartitionRegistry Of(IndexState baseIndex)
    {
        JsonNode? stored = baseIndex.Meta[Mark];
        Dictionary<string, string> ids = [];
        foreach (IndexState partition in baseIndex.Partitions)
            ids[PartitionNames.PartitionOf(partition)] = Digest.Of([
                partition.Setting("uuid"),
                partition.Setting("history.uuid"),
            ])[..8];
        List<string> lost =
        [
            .. from listed in stored?["ids"] as JsonObject ?? []
            where ids.GetValueOrDefault(listed.Key) != listed.Value?.ToString()
            select listed.Key,
        ];
        return new(
            int.Parse(stored?["losses"]?.ToString() ?? "0", CultureInfo.InvariantCulture) + Math.Sign(lost.Count),
            ids
        )
        {
            Lost = lost,
        };
    }

    public JsonObject ToJson() =>
        new()
        {
            ["losses"] = Losses,
            ["ids"] = new JsonObject(Ids.Select(pair => KeyValuePair.Create<string, JsonNode?>(pair.Key, pair.Value))),
        };
}

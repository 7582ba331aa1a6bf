namespace SyncEngine.Tests.Upgrade;

/// <summary>
/// The ids that the servers assigned to the fixture's objects, either in the recording or after a restore.
/// It holds a frozen copy of how release 0.2.0 spelled them in its state, which must not follow the engine.
/// </summary>
/// <param name="Databases">The answer of <c>identities.sql</c> for the source and the target.</param>
/// <param name="IndexSettings">The settings of each live index, by its name.</param>
internal sealed record Release020Identities(JsonNode Databases, IReadOnlyDictionary<string, JsonNode> IndexSettings)
{
    /// <summary>Every text in the state of a domain that depends on these ids, in a fixed order.</summary>
    /// <param name="binding">The domain's recorded <c>binding</c> entry.</param>
    public IEnumerable<string> StoredTexts(string domain, JsonNode binding)
    {
        JsonNode target = binding["binding"]["targets"][0];
        string indexName = $"{Release020State.Prefix}_{domain}-000001";
        IndexSettings.TryGetValue(indexName, out JsonNode? index);
        string? lineage = index is null ? null : $"{indexName} {index["index.creation_date"]}";
        string storeName = index is null
            ? Format1.Hash(OriginName("target"), (string)Relation("target", domain)["id"])
            : Format1.Hash("", lineage);

        // The two halves of a claim, and what the witnesses are about.
        yield return storeName;
        yield return Format1.Hash(OriginName("source"));
        yield return Format1.Hash("", (string)target["shape"], storeName);

        foreach (string text in OfDatabase("source", binding["binding"]["source"]))
            yield return text;
        foreach (
            string text in index is null
                ? OfDatabase("target", target["server"])
                : [(string)index["index.uuid"], lineage]
        )
            yield return text;
    }

    /// <summary>The era and the epoch in the checkpoint of a rebuild.</summary>
    public IEnumerable<string> RebuildTexts(string domain, JsonNode binding)
    {
        JsonNode table = Relation("source", domain);
        string[] columns = ["id Integer", "quantity Integer", "updated_at Instant"];
        yield return Format1.Hash([OriginName("source"), (string)Databases["source"]["history"], .. columns]);
        yield return Format1.Hash(
            (string)binding["epoch"],
            Format1.Hash($"{table["id"]} {table["storage"]}   id,quantity,updated_at")
        );
    }

    /// <summary>The name of an unbroken stretch of log, and the note that repeats it with the publication's edition.</summary>
    /// <param name="isOwn">Whether the engine made the publication.</param>
    public (string Name, string Note) Log(string publicationName, bool isOwn, string random, string position)
    {
        JsonNode publication = Databases["source"]["publications"][publicationName];
        string members = isOwn ? $"{publication["member"]}" : $"{publication["member"]}/";
        string name = Format1.LogName($"{random}-{publication["id"]}", position, [members]);
        return (name, $"{name} {publication["edition"]}");
    }

    private IEnumerable<string> OfDatabase(string database, JsonNode survey)
    {
        yield return OriginName(database);
        yield return (string)Databases[database]["history"];
        foreach (JsonNode stored in survey["relations"].AsArray())
        {
            // A table's id and its file are the same number at first, so each is matched with the name of its member.
            JsonNode relation = Relation(database, ((string)stored["name"]).Split('.')[1]);
            yield return (string)relation["id"];
            yield return $"storage\":\"{relation["storage"]}";
            if (stored["labels"] is not null)
                yield return (string)Databases[database]["label"];
            if (stored["definition"] is not null)
                yield return (string)Databases[database]["view"];
        }
    }

    private string OriginName(string database) =>
        $"{Databases[database]["system"]}/{Release020State.Prefix}_{database}/";

    private JsonNode Relation(string database, string name) => Databases[database]["relations"][name];
}

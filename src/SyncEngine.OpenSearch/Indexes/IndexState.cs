using System.Globalization;
using System.Text.Json.Nodes;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>The index that a name leads to.</summary>
/// <param name="Name">The index itself: for a data stream, its newest.</param>
/// <param name="IndexCount">How many indexes the name leads to.</param>
internal sealed record IndexState(string Name, JsonObject Body, int IndexCount)
{
    /// <summary>The key in <c>_meta</c> under which an index that the engine created names its alias.</summary>
    public const string OwnerMark = "syncengine";

    /// <summary>The key in <c>_meta</c> under which such an index names itself, which gives away a copy of its mapping.</summary>
    public const string NameMark = "syncengine_index";

    /// <summary>The key in <c>_meta</c> of an index whose settings and mappings descend from one that somebody else made.</summary>
    public const string AdoptedMark = "syncengine_adopted";

    /// <summary>The key in <c>_meta</c> of an index that was kept after a rebuild.</summary>
    public const string KeptMark = "syncengine_kept";

    /// <summary>The key in <c>_meta</c> under which an index that a rebuild may delete has its own id. A restored one has a new id.</summary>
    public const string DisposableMark = "syncengine_spare";

    /// <summary>The key in <c>_meta</c> under which a new index keeps the aliases of its templates until the swap.</summary>
    public const string AliasesMark = "syncengine_aliases";

    /// <summary>The first of the indexes that the name leads to, if there are several.</summary>
    public IndexState? Oldest { get; init; }

    /// <summary>Unfinished rebuilds to which a template has given the name as well. They do not count as generations.</summary>
    public IReadOnlyList<IndexState> UnfinishedRebuilds { get; init; } = [];

    /// <summary>If a data stream has dropped its first indexes: when the oldest that it has left began.</summary>
    public DateTime? RetainedSince =>
        IsDataStream
        && (Oldest ?? this) is var oldest
        && !oldest.Name.EndsWith("-000001", StringComparison.Ordinal)
        && long.TryParse(oldest.Setting("creation_date"), CultureInfo.InvariantCulture, out long created)
            ? DateTime.UnixEpoch.AddMilliseconds(created)
            : null;

    public JsonObject Meta => Mappings["_meta"] as JsonObject ?? [];

    public JsonObject Mappings => Body["mappings"] as JsonObject ?? [];

    public JsonObject Aliases => Body["aliases"] as JsonObject ?? [];

    public bool IsDataStream => Body["data_stream"] is not null;

    public int Shards => int.Parse(Setting("number_of_shards") ?? "1", CultureInfo.InvariantCulture);

    /// <summary>Whether the index itself passes every document through an ingest pipeline.</summary>
    public bool HasPipeline =>
        Setting("default_pipeline") is not (null or "_none") || Setting("final_pipeline") is not (null or "_none");

    /// <summary>Null in an index of a release that did not write it.</summary>
    public string? MarkedName => Meta[NameMark]?.ToString();

    /// <summary>The number after the last hyphen of the name, such as 3 in <c>orders-000003</c>.</summary>
    public int? NumberInName =>
        int.TryParse(Name.AsSpan(Name.LastIndexOf('-') + 1), CultureInfo.InvariantCulture, out int number)
            ? number
            : null;

    public static string NumberedName(string alias, int number) =>
        string.Create(CultureInfo.InvariantCulture, $"{alias}-{number:000000}");

    public string? Setting(string name) => Body["settings"]?[$"index.{name}"] is { } value ? AsText(value) : null;

    public bool IsOwnedBy(string alias) => Meta[OwnerMark]?.ToString() == alias;

    /// <summary>The routing that the alias gives to what is written through it.</summary>
    public string? RoutingOf(string alias) => Aliases[alias]?["index_routing"]?.ToString();

    /// <summary>Whether the alias shows only some of the index's documents.</summary>
    public bool IsFilteredBy(string alias) =>
        (Aliases[alias]?["filter"] ?? Aliases[alias]?["search_routing"]) is not null;

    /// <summary>Null unless the name is spelled exactly as the engine would.</summary>
    public int? IndexNumber(string alias) =>
        NumberInName is int number && Name == NumberedName(alias, number) ? number : null;

    /// <summary>Whether the engine created this very index. A clone, or a snapshot restored under a new name, has its <c>_meta</c> too.</summary>
    public bool WasCreatedFor(string alias) =>
        IsOwnedBy(alias)
        && IndexNumber(alias) is not null
        && (MarkedName ?? Name) == Name
        && (Setting("provided_name") ?? Name) == Name
        && Setting("resize.source.name") is null;

    /// <summary>Whether a rebuild left it behind. One with no mark must still be set up for filling.</summary>
    public bool IsLeftoverOf(string alias) =>
        WasCreatedFor(alias)
        && Aliases.Count == 0
        && Meta[KeptMark] is null
        && (Meta[DisposableMark]?.ToString() == Setting("uuid") || Setting("refresh_interval") == "-1");

    public bool IsFillingFor(string alias) => WasCreatedFor(alias) && Setting("refresh_interval") == "-1";

    /// <summary>Settings by their dotted names with no <c>index.</c> before them, however they were nested.</summary>
    public static Dictionary<string, JsonNode?> Flatten(JsonObject settings)
    {
        Dictionary<string, JsonNode?> flat = [];
        Add("", settings);
        return flat;

        void Add(string prefix, JsonObject members)
        {
            foreach ((string name, JsonNode? value) in members)
            {
                string path = prefix + name;
                if (value is JsonObject inner)
                    Add(path + ".", inner);
                else
                    flat[path.StartsWith("index.", StringComparison.Ordinal) ? path["index.".Length..] : path] =
                        value?.DeepClone();
            }
        }
    }

    /// <summary>The server gives every value back as text.</summary>
    public static string AsText(JsonNode? value) =>
        value is JsonArray items ? string.Join('\n', items.Select(AsText)) : value?.ToString() ?? "";
}

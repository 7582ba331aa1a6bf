using System.Globalization;
using System.Text.Json.Nodes;
using SyncEngine.OpenSearch.Indexes.Partitions;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>The settings, mappings and aliases of the index behind a name, as the server reported them.</summary>
/// <param name="Name">The name of the concrete index. For a data stream, this is the newest backing index.</param>
/// <param name="IndexCount">How many indexes the requested name resolves to.</param>
internal sealed record IndexState(string Name, JsonObject Body, int IndexCount)
{
    /// <summary>
    /// The <c>_meta</c> key that marks an index as created by the engine. Its value is the domain's alias.
    /// </summary>
    public const string OwnerMark = "syncengine";

    /// <summary>
    /// The <c>_meta</c> key that holds the name with which the engine created the index. If the actual name differs,
    /// the mapping was copied from another index.
    /// </summary>
    public const string NameMark = "syncengine_index";

    /// <summary>
    /// The <c>_meta</c> key that marks an index whose settings and mappings were inherited from an index that the
    /// engine did not create.
    /// </summary>
    public const string AdoptedMark = "syncengine_adopted";

    /// <summary>
    /// The <c>_meta</c> key that marks an old index which was kept after a rebuild, so that later rebuilds do not
    /// delete it.
    /// </summary>
    public const string KeptMark = "syncengine_kept";

    /// <summary>
    /// The <c>_meta</c> key that allows a rebuild to delete the index. Its value is the index's UUID, so the mark does
    /// not apply to a restored copy, which has a new UUID.
    /// </summary>
    public const string DisposableMark = "syncengine_spare";

    /// <summary>
    /// The <c>_meta</c> key under which a rebuild's new index saves the aliases from index templates until the swap.
    /// </summary>
    public const string AliasesMark = "syncengine_aliases";

    /// <summary>The first, in name order, of the indexes that the requested name resolves to.</summary>
    public IndexState? Oldest { get; init; }

    /// <summary>
    /// The indexes of unfinished rebuilds that an index template has also given the alias. They are not included in
    /// <see cref="IndexCount"/>.
    /// </summary>
    public IReadOnlyList<IndexState> UnfinishedRebuilds { get; init; } = [];

    /// <summary>The partitions that have the requested name as an alias. They are not included in <see cref="IndexCount"/>.</summary>
    public IReadOnlyList<IndexState> Partitions { get; init; } = [];

    /// <summary>
    /// The creation time of a data stream's oldest backing index, if earlier backing indexes have been deleted.
    /// Otherwise null.
    /// </summary>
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

    /// <summary>Whether the index's settings pass every document through an ingest pipeline.</summary>
    public bool HasPipeline =>
        Setting("default_pipeline") is not (null or "_none") || Setting("final_pipeline") is not (null or "_none");

    /// <summary>
    /// The index name recorded in <c>_meta</c>. Null if an earlier release created the index without recording it.
    /// </summary>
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

    /// <summary>The routing value that the alias applies to documents written through it.</summary>
    public string? RoutingOf(string alias) => Aliases[alias]?["index_routing"]?.ToString();

    /// <summary>Whether the alias shows only some of the index's documents.</summary>
    public bool IsFilteredBy(string alias) =>
        (Aliases[alias]?["filter"] ?? Aliases[alias]?["search_routing"]) is not null;

    /// <summary>
    /// Returns the index's number if its name has exactly the engine's format, such as <c>orders-000003</c>. Otherwise
    /// null.
    /// </summary>
    public int? IndexNumber(string alias) =>
        NumberInName is int number && Name == NumberedName(alias, number) ? number : null;

    /// <summary>For a partition of the alias, the number of its base index: 3 for <c>orders-000003~acme</c>. Otherwise null.</summary>
    public int? BaseIndexNumber(string alias) =>
        PartitionNames.Split(Name) is { } parts ? (this with { Name = parts.Base }).IndexNumber(alias) : null;

    /// <summary>
    /// Whether the engine created this very index for the alias. The <c>_meta</c> marks alone do not prove that,
    /// because a clone or a snapshot restored under a new name has them too.
    /// </summary>
    public bool WasCreatedFor(string alias) =>
        IsOwnedBy(alias)
        && IndexNumber(alias) is not null
        && (MarkedName ?? Name) == Name
        && (Setting("provided_name") ?? Name) == Name
        && Setting("resize.source.name") is null;

    /// <summary>
    /// Whether a rebuild left this index behind, so that it may be deleted. It must either be marked as disposable, or
    /// still have refreshes turned off as they are while it is being filled.
    /// </summary>
    public bool IsLeftoverOf(string alias) =>
        WasCreatedFor(alias)
        && Aliases.Count == 0
        && Meta[KeptMark] is null
        && (Meta[DisposableMark]?.ToString() == Setting("uuid") || Setting("refresh_interval") == "-1");

    public bool IsFillingFor(string alias) => WasCreatedFor(alias) && Setting("refresh_interval") == "-1";

    /// <summary>
    /// Flattens nested settings to dotted names without the <c>index.</c> prefix, such as <c>sort.field</c>.
    /// </summary>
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

    /// <summary>
    /// Formats a setting as text, which is how the server reports every setting. List items are separated by newlines.
    /// </summary>
    public static string AsText(JsonNode? value) =>
        value is JsonArray items ? string.Join('\n', items.Select(AsText)) : value?.ToString() ?? "";
}

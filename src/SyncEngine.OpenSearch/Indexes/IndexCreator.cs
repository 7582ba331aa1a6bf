using System.Text.Json.Nodes;
using System.Text.RegularExpressions;
using SyncEngine.OpenSearch.Transport;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Creates an index that inherits settings from another one. If the server rejects an optional setting or alias, or
/// needs a field that is not mapped yet, the request is adjusted and sent again.
/// </summary>
internal sealed partial class IndexCreator(IndexContext context, string name, JsonObject mappings)
{
    /// <summary>The settings that the server manages itself.</summary>
    private readonly HashSet<string> _managed = [];

    private readonly Dictionary<string, JsonNode?> _filling = new()
    {
        ["refresh_interval"] = "-1",
        ["number_of_replicas"] = 0,
        ["auto_expand_replicas"] = "false",
    };
    private readonly JsonObject _readOnlyAliases = [];

    /// <summary>The settings of <c>target.json</c>. They take precedence over the inherited ones, and are never left out.</summary>
    public Dictionary<string, JsonNode?> Given { get; init; } = [];

    public Dictionary<string, JsonNode?> Inherited { get; init; } = [];

    public IReadOnlyList<string> Aliases { get; init; } = [];

    /// <summary>Whether the index begins with no refreshes and no replicas, so that a rebuild fills it faster.</summary>
    public bool IsFilling { get; init; }

    /// <summary>The index whose replica settings are used if the cluster does not allow filling without replicas.</summary>
    public IndexState? Live { get; init; }

    /// <returns>The last reply, which the caller has to check.</returns>
    public async Task<HttpReply> CreateAsync(CancellationToken cancel)
    {
        HttpReply reply;
        do
        {
            reply = await context.Client.SendAsync(HttpMethod.PUT, OpenSearchClient.Path(name), Body(), cancel);
        } while (!reply.IsSuccess && (LeavesOutManaged(reply) || AdjustsFor(reply.Error.Reason)));
        return reply;
    }

    [GeneratedRegex(@"\[index\.(?<name>[^\]]+)\]")]
    private static partial Regex NamedSetting();

    [GeneratedRegex(@"alias \[(?<name>[^\]]+)\] has more than one write index")]
    private static partial Regex WriteAlias();

    private JsonObject Body()
    {
        JsonObject settings = [];
        foreach ((string setting, JsonNode? value) in Inherited.Concat(Given).Concat(IsFilling ? _filling : []))
            settings[setting] = value?.DeepClone();
        settings["gc_deletes"] ??= IndexAdmin.DeleteRetention;
        foreach (string setting in _managed)
            settings.Remove(setting);

        JsonObject aliases = _readOnlyAliases.DeepClone().AsObject();
        foreach (string alias in Aliases)
            aliases[alias] ??= new JsonObject();
        return new()
        {
            ["settings"] = settings,
            ["mappings"] = mappings.DeepClone(),
            ["aliases"] = aliases,
        };
    }

    private bool LeavesOutManaged(HttpReply reply)
    {
        int known = _managed.Count;
        _managed.UnionWith(ServerlessSettings.ToLeaveOut(reply, Given.Keys));
        return _managed.Count > known;
    }

    private bool AdjustsFor(string reason)
    {
        if (WriteAlias().Match(reason) is { Success: true } alias)
            return _readOnlyAliases.TryAdd(alias.Groups["name"].Value, new JsonObject { ["is_write_index"] = false });

        // Zone awareness requires a shard copy in each zone, so the index cannot be filled without replicas.
        if (reason.Contains("total copies", StringComparison.Ordinal) && _filling.Remove("number_of_replicas"))
        {
            _filling.Remove("auto_expand_replicas");
            foreach (
                string setting in RebuildIndexManager.ReplicaSettings.Where(setting =>
                    Live?.Setting(setting) is not null
                )
            )
                Inherited[setting] = Live!.Setting(setting);
            return true;
        }

        // An index reports some settings that only the server may set. Do not inherit those.
        bool isPrivate =
            reason.Contains("private index setting", StringComparison.Ordinal)
            || reason.Contains("unknown setting", StringComparison.Ordinal)
            || reason.Contains("managed via", StringComparison.Ordinal);
        if (isPrivate)
            return NamedSetting().Matches(reason).Any(setting => Inherited.Remove(setting.Groups["name"].Value));

        JsonObject? fuller = context.Mapping.WithNamedFields(mappings);
        mappings = fuller ?? mappings;
        return fuller is not null;
    }
}

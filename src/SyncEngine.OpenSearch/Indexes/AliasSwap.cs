using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Indexes.Partitions;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Finishes a rebuild by moving the aliases of the live index to the new index, in one atomic request.
/// </summary>
internal sealed class AliasSwap(IndexContext context, CancellationToken cancel)
{
    /// <summary>
    /// How long to wait before the old index is deleted, so that searches which began before the swap can finish.
    /// </summary>
    private static readonly TimeSpan SearchGrace = TimeSpan.FromSeconds(1);

    private IndexAdmin Admin => context.Admin;

    private string Alias => context.Definition.Index;

    /// <summary>
    /// Swaps the aliases. Unless the old index is to be kept, it is then deleted if the engine created it, or if the
    /// index itself has the name that the alias needs.
    /// </summary>
    public async Task<SwapResult> RunAsync(string replacement, bool keepsOld)
    {
        IndexState? old = await Admin.DescribeAsync(Alias, cancel);
        if (old?.Name == replacement)
            return new(null, []);

        IndexState fresh = await Admin.RequireAsync(replacement, cancel) with
        {
            Partitions = await Admin.ListPartitionsAsync(replacement, cancel),
        };
        if (old is null)
        {
            await MoveAsync(old, fresh, staying: []);
            return new(null, []);
        }

        bool isShared = await HoldsMoreThanAliasShowsAsync(old);
        string[] staying = isShared ? [.. old.Aliases.Select(alias => alias.Key).Where(alias => alias != Alias)] : [];
        List<CodedMessage> warnings = [.. FindRetyped(old, fresh)];
        if (staying.Length > 0)
            warnings.Add(
                new CodedMessage(
                    MessageCode.OldIndexKept,
                    $"{old.Name} has documents that {Alias} does not show, so its other aliases stay with it, and see no further changes: {string.Join(", ", staying)}."
                )
            );

        string? kept = await RetireAsync(old, keepsOld || isShared);
        await MoveAsync(old, fresh, staying, clone: old.Name == Alias ? kept : null);
        if (kept is not null || old.Name == Alias)
            return new(kept, warnings);

        await Task.Delay(SearchGrace, Admin.Time, cancel);
        if (!await Admin.TryDeleteWithPartitionsAsync(old.Name, old.Partitions, cancel))
            warnings.Add(
                new CodedMessage(
                    MessageCode.OldIndexKept,
                    $"The old index {old.Name} is in a snapshot that is being taken, so it was not deleted. The next rebuild deletes it."
                )
            );
        return new(null, warnings);
    }

    /// <summary>
    /// Warns of each field that the rebuild has changed to text. If somebody mapped a field by hand exactly as the
    /// engine would map some column type, the rebuild takes it for a derived field and derives it again.
    /// </summary>
    private IEnumerable<CodedMessage> FindRetyped(IndexState old, IndexState fresh) =>
        from was in IndexField.Read(old.Mappings)
        join now in IndexField.Read(fresh.Mappings) on was.Path equals now.Path
        where
            was.Type != now.Type
            && now.Type == "text"
            && MappingTree.Find(context.Definition.Mappings, was.Path) is null
        select new CodedMessage(
            MessageCode.FieldRetyped,
            $"The field {was.Path} was {IndexField.WithArticle(was.Type)}, and is now text, like its column. To have it back, map it in target.json and rebuild."
        );

    private async Task<bool> HoldsMoreThanAliasShowsAsync(IndexState old) =>
        old.IsFilteredBy(Alias)
        && await new IndexReader(context.Client, old.Name).CountAsync(null, cancel)
            > await new IndexReader(context.Client, Alias).CountVisibleAsync(null, cancel);

    /// <param name="clone">
    /// A backup copy of the old index. It is deleted if a running snapshot prevents the swap.
    /// </param>
    private async Task MoveAsync(IndexState? old, IndexState fresh, string[] staying, string? clone = null)
    {
        HttpReply reply = await Admin.ChangeAliasesAsync(
            [
                .. ActionsOf(old, fresh, new() { [Alias] = new JsonObject() }, staying),
                .. PartitionActionsOf(old, fresh),
            ],
            cancel
        );
        if (reply.Error.Type == IndexAdmin.InSnapshot)
        {
            if (clone is not null)
                await Admin.TryDeleteAsync(clone, cancel);
            throw new SyncException(
                Fault.Transient,
                $"{context.Client.Name}: {Alias} cannot be replaced while a snapshot of it is being taken."
            );
        }

        reply.Require();
        Admin.Remember(Alias, null);
    }

    /// <summary>Each value's aliases move to its new partition. A value that no document has any more loses them.</summary>
    private IEnumerable<JsonNode> PartitionActionsOf(IndexState? old, IndexState fresh)
    {
        ILookup<string, IndexState> olds = (old?.Partitions ?? []).ToLookup(PartitionNames.PartitionOf);
        Dictionary<string, IndexState> news = fresh.Partitions.ToDictionary(PartitionNames.PartitionOf);
        return news
            .Keys.Union(olds.Select(same => same.Key))
            .SelectMany(value =>
                ActionsOf(
                    olds[value].FirstOrDefault(),
                    news.GetValueOrDefault(value),
                    PartitionAliases.Of(Alias, value, old),
                    []
                )
            );
    }

    /// <param name="needed">The aliases that the replacement gets, whether or not the old index has them.</param>
    private List<JsonNode> ActionsOf(IndexState? old, IndexState? replacement, JsonObject needed, string[] staying)
    {
        List<JsonNode> actions = [];
        if (old?.Name == Alias)
            actions.Add(IndexAdmin.AliasAction("remove_index", Alias, alias: null, []));
        else
            foreach (string alias in (old?.Aliases ?? []).Select(alias => alias.Key).Except(staying))
                actions.Add(IndexAdmin.AliasAction("remove", old!.Name, alias, []));
        if (replacement is null)
            return actions;

        IEnumerable<KeyValuePair<string, JsonNode?>> aliases =
        [
            .. old?.Aliases ?? [],
            .. replacement.Meta[IndexState.AliasesMark] as JsonObject ?? [],
            .. needed,
        ];

        // ExceptBy keeps only the first of several aliases with one name.
        foreach ((string alias, JsonNode? properties) in aliases.ExceptBy(staying, alias => alias.Key))
            actions.Add(IndexAdmin.AliasAction("add", replacement.Name, alias, properties!.DeepClone().AsObject()));
        return actions;
    }

    /// <summary>
    /// Records in the old index's <c>_meta</c> whether a later rebuild may delete it. This happens before the index
    /// loses its aliases. An index that has the alias's name is cloned instead, if it is to be kept.
    /// </summary>
    /// <returns>The name under which the old index is kept, or null if it is to be deleted.</returns>
    private async Task<string?> RetireAsync(IndexState old, bool keeps)
    {
        if (old.Name == Alias)
            return keeps ? await CloneAsync(old) : null;
        if (!old.WasCreatedFor(Alias))
            return old.Name;

        await (
            keeps
                ? Admin.SetMetaAsync(old, IndexState.KeptMark, true, cancel)
                : Admin.MarkAsDisposableAsync(old, cancel)
        );
        return keeps ? old.Name : null;
    }

    /// <summary>
    /// Copies the old index to another name, because the alias is about to take its name. The server clones only a
    /// read-only index, so writes are blocked meanwhile.
    /// </summary>
    private async Task<string> CloneAsync(IndexState old)
    {
        string clone = FormattableString.Invariant($"{Alias}-until-{Admin.Time.GetUtcNow():yyyyMMdd-HHmmss}");
        var asItWas = new JsonObject { ["blocks.write"] = old.Setting("blocks.write") };

        // A clone inherits every setting except the replica settings.
        JsonNode settings = asItWas.DeepClone();
        foreach (string setting in RebuildIndexManager.ReplicaSettings)
            settings[setting] = old.Setting(setting);
        try
        {
            await Admin.SetAsync(Alias, new() { ["blocks.write"] = true }, cancel);
            var body = new JsonObject { ["settings"] = new JsonObject { ["index"] = settings } };
            string path = OpenSearchClient.Path(Alias, "_clone", clone);
            JsonObject reply = (await context.Client.SendAsync(HttpMethod.POST, path, body, cancel)).ParseObject();

            // Until the clone's shards have started, they are still being copied from the index that the swap deletes.
            return reply["shards_acknowledged"]?.ToString() == "true"
                ? clone
                : throw new SyncException(
                    Fault.Transient,
                    $"{context.Client.Name}: the copy {clone} did not start in time."
                );
        }
        finally
        {
            await Admin.SetAsync(Alias, asItWas, CancellationToken.None);
        }
    }
}

using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Targets;
using HttpMethod = Elastic.Transport.HttpMethod;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Moves every alias of the live index to its replacement, in one step.</summary>
internal sealed class AliasSwap(IndexContext context, CancellationToken cancel)
{
    /// <summary>Time for searches that began before a swap to end, before their index is deleted.</summary>
    private static readonly TimeSpan SearchGrace = TimeSpan.FromSeconds(1);

    private IndexAdmin Admin => context.Admin;

    private string Alias => context.Definition.Index;

    /// <summary>Unless it is kept, the old index is deleted if the engine made it, or if it holds the alias's very name.</summary>
    public async Task<SwapResult> RunAsync(string replacement, bool keepsOld)
    {
        IndexState? old = await Admin.DescribeAsync(Alias, cancel);
        if (old?.Name == replacement)
            return new(null, []);

        IndexState fresh = await Admin.RequireAsync(replacement, cancel);
        if (old is null)
        {
            await MoveAsync(old, fresh, staying: []);
            return new(null, []);
        }

        bool isShared = await HoldsMoreThanAliasShowsAsync(old);
        string[] staying = isShared ? [.. old.Aliases.Select(alias => alias.Key).Where(alias => alias != Alias)] : [];
        List<string> warnings = [.. FindRetyped(old, fresh)];
        if (staying.Length > 0)
            warnings.Add(
                $"{old.Name} has documents that {Alias} does not show, so its other aliases stay with it, and see no further changes: {string.Join(", ", staying)}."
            );

        string? kept = await RetireAsync(old, keepsOld || isShared);
        await MoveAsync(old, fresh, staying, clone: old.Name == Alias ? kept : null);
        if (kept is not null || old.Name == Alias)
            return new(kept, warnings);

        await Task.Delay(SearchGrace, Admin.Time, cancel);
        if (!await Admin.TryDeleteAsync(old.Name, cancel))
            warnings.Add(
                $"The old index {old.Name} is in a snapshot that is being taken, so it was not deleted. The next rebuild deletes it."
            );
        return new(null, warnings);
    }

    /// <summary>A field that was mapped by hand, just as some column would give it, is taken for one that follows its column.</summary>
    private IEnumerable<string> FindRetyped(IndexState old, IndexState fresh) =>
        from was in IndexField.Read(old.Mappings)
        join now in IndexField.Read(fresh.Mappings) on was.Path equals now.Path
        where
            was.Type != now.Type
            && now.Type == "text"
            && MappingTree.Find(context.Definition.Mappings, was.Path) is null
        select $"The field {was.Path} was {IndexField.WithArticle(was.Type)}, and is now text, like its column. To have it back, map it in target.json and rebuild.";

    private async Task<bool> HoldsMoreThanAliasShowsAsync(IndexState old) =>
        old.IsFilteredBy(Alias)
        && await new IndexReader(context.Client, old.Name).CountAsync(null, cancel)
            > await new IndexReader(context.Client, Alias).CountVisibleAsync(null, cancel);

    /// <param name="clone">A copy of the old index, which is of no use unless the swap is made.</param>
    private async Task MoveAsync(IndexState? old, IndexState fresh, string[] staying, string? clone = null)
    {
        var actions = new JsonObject { ["actions"] = ActionsOf(old, fresh, staying) };
        HttpReply reply = await context.Client.SendAsync(HttpMethod.POST, "_aliases", actions, cancel);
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
        Admin.Invalidate(Alias);
    }

    private JsonArray ActionsOf(IndexState? old, IndexState replacement, string[] staying)
    {
        JsonArray actions = [];
        if (old?.Name == Alias)
            actions.Add(Action("remove_index", Alias, alias: null, []));
        else
            foreach (string alias in (old?.Aliases ?? []).Select(alias => alias.Key).Except(staying))
                actions.Add(Action("remove", old!.Name, alias, []));
        IEnumerable<KeyValuePair<string, JsonNode?>> aliases =
        [
            .. old?.Aliases ?? [],
            .. replacement.Meta[IndexState.AliasesMark] as JsonObject ?? [],
            new(Alias, new JsonObject()),
        ];
        // ExceptBy keeps only the first of several aliases with one name.
        foreach ((string alias, JsonNode? properties) in aliases.ExceptBy(staying, alias => alias.Key))
            actions.Add(Action("add", replacement.Name, alias, properties!.DeepClone().AsObject()));
        return actions;

        static JsonObject Action(string verb, string index, string? alias, JsonObject properties)
        {
            properties["index"] = index;
            if (alias is not null)
                properties["alias"] = alias;
            return new() { [verb] = properties };
        }
    }

    /// <summary>Marks the old index before it loses its aliases, so that a later rebuild knows what to do with it.</summary>
    /// <returns>The name under which it stays, if it does.</returns>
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

    /// <summary>An index has to give up its name to the alias, and can be cloned only while nothing writes to it.</summary>
    private async Task<string> CloneAsync(IndexState old)
    {
        string clone = FormattableString.Invariant($"{Alias}-until-{Admin.Time.GetUtcNow():yyyyMMdd-HHmmss}");
        var asItWas = new JsonObject { ["blocks.write"] = old.Setting("blocks.write") };

        // The server copies every setting but these.
        JsonNode settings = asItWas.DeepClone();
        foreach (string setting in RebuildIndexManager.ReplicaSettings)
            settings[setting] = old.Setting(setting);
        try
        {
            await Admin.SetAsync(Alias, new() { ["blocks.write"] = true }, cancel);
            var body = new JsonObject { ["settings"] = new JsonObject { ["index"] = settings } };
            string path = OpenSearchClient.Path(Alias, "_clone", clone);
            JsonObject reply = (await context.Client.SendAsync(HttpMethod.POST, path, body, cancel)).ParseObject();

            // Until its shards have started, they are still copied from the index that is about to go.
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

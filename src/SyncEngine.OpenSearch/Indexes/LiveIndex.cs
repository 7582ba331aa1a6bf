using System.Text.Json.Nodes;
using SyncEngine.Configuration;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>The sync target for the index behind a domain's alias. Unlike a data stream, it can be rebuilt.</summary>
/// <param name="isPartitioned">Also true after <c>index_by</c> was removed, for as long as the alias has partitions.</param>
internal sealed class LiveIndex(IndexContext context, bool isPartitioned)
    : IndexTarget(context, context.Definition.Index, appendOnly: false, isPartitioned),
        IRebuildableTarget
{
    public IEnumerable<string> PartNames => Context.Definition.Document?.Children.Select(child => child.Field) ?? [];

    public async Task<IReplacementTarget> BeginRebuildAsync(string? resume, CancellationToken cancel)
    {
        if (Context.Definition.Merges)
            throw new ConfigurationException(
                MessageCode.RebuildRefused,
                Context.Definition.Place,
                "With \"write\": \"merge\", a rebuild would lose the fields of other writers.",
                "Stop those writers, copy the documents to a new index with _reindex, and move the alias."
            );

        string name = await new RebuildIndexManager(Context, cancel).OpenAsync(resume);
        IndexState state = await Context.Admin.RequireAsync(name, cancel);
        await new IndexProvisioner(Context, cancel).UpdateMappingAsync(name, state, _ => { });
        var replacement = new ReplacementIndex(Context, name);
        replacement.Access.Writer.Predecessor = Access.Copies;
        return replacement;
    }

    /// <summary>The new index that a rebuild fills, and then swaps in for the live index.</summary>
    private sealed class ReplacementIndex(IndexContext context, string name)
        : IndexTarget(context, name, appendOnly: false, isPartitioned: context.PartitionRule is not null),
            IReplacementTarget
    {
        protected override bool Refreshes => true;

        /// <summary>
        /// Turns on refreshes and replicas after the new index is filled. A value that <c>target.json</c> does not set
        /// is copied from the live index, which an operator may have tuned.
        /// </summary>
        public override async Task CompleteAsync(CancellationToken cancel)
        {
            IndexState? live = await Context.Admin.DescribeAsync(Context.Definition.Index, cancel);
            JsonObject settings = [];
            Dictionary<string, JsonNode?> given = Context.Admin.GivenSettings();
            foreach (string setting in RebuildIndexManager.ReplicaSettings.Prepend("refresh_interval"))
                settings[setting] = given.GetValueOrDefault(setting)
                    ?? (live?.Setting(setting) is { } kept and not PausedInterval ? kept : null);
            await base.CompleteAsync(cancel);
            await Context.Admin.MarkAsDisposableAsync(await Context.Admin.RequireAsync(Name, cancel), cancel);
            await Context.Admin.SetAsync(Access.SearchName, settings, cancel);
            await Context.Admin.AwaitReplicasAsync(Access.SearchName, cancel);
        }

        public async Task<SwapResult> SwapAsync(bool keepsOld, CancellationToken cancel)
        {
            await base.CompleteAsync(cancel);
            return await new AliasSwap(Context, cancel).RunAsync(Name, keepsOld);
        }

        public Task DiscardAsync(CancellationToken cancel) =>
            new RebuildIndexManager(Context, cancel).DiscardAsync(Name);
    }
}

using System.Text.Json.Nodes;
using SyncEngine.Targets;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>The index behind a domain's alias.</summary>
internal sealed class LiveIndex(IndexParts parts)
    : IndexTarget(parts, parts.Definition.Index, appendOnly: false),
        IRebuildableTarget
{
    public IEnumerable<string> PartNames => Parts.Definition.Document?.Children.Select(child => child.Field) ?? [];

    public async Task<IReplacementTarget> BeginRebuildAsync(string? resume, CancellationToken cancel)
    {
        string name = await new Generations(Parts, cancel).OpenAsync(resume);
        IndexState state = await Parts.Admin.RequireAsync(name, cancel);
        await new IndexProvisioner(Parts, cancel).UpdateMappingAsync(name, state, _ => { });
        return new Replacement(Parts, name);
    }

    private sealed class Replacement(IndexParts parts, string name)
        : IndexTarget(parts, name, appendOnly: false),
            IReplacementTarget
    {
        protected override bool Refreshes => true;

        /// <summary>What <c>target.json</c> does not set is taken from the live index, which an operator may have tuned.</summary>
        public override async Task CompleteAsync(CancellationToken cancel)
        {
            IndexState? live = await Parts.Admin.DescribeAsync(Parts.Definition.Index, cancel);
            JsonObject settings = [];
            Dictionary<string, JsonNode?> given = Parts.Admin.GivenSettings();
            foreach (string setting in Generations.ReplicaSettings.Prepend("refresh_interval"))
                settings[setting] = given.GetValueOrDefault(setting)
                    ?? (live?.Setting(setting) is { } kept and not Paused ? kept : null);
            await base.CompleteAsync(cancel);
            await Parts.Admin.MarkAsSpareAsync(await Parts.Admin.RequireAsync(Name, cancel), cancel);
            await Parts.Admin.SetAsync(Name, settings, cancel);
            await Parts.Admin.AwaitReplicasAsync(Name, cancel);
        }

        public async Task<SwapResult> SwapAsync(bool keepsOld, CancellationToken cancel)
        {
            await base.CompleteAsync(cancel);
            return await new AliasSwap(Parts, cancel).RunAsync(Name, keepsOld);
        }

        public Task DiscardAsync(CancellationToken cancel) => new Generations(Parts, cancel).DiscardAsync(Name);
    }
}

using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.OpenSearch.Indexes.Partitions;

/// <summary>Checks <c>index_by</c> against the root entry and the existing index.</summary>
internal static class PartitionRuleBinder
{
    /// <param name="state">Null if the index does not exist yet.</param>
    /// <returns>Null if the domain has no <c>index_by</c>.</returns>
    public static async Task<PartitionRule?> BindAsync(
        TargetContext binding,
        IndexTargetDefinition definition,
        SourceTable root,
        IndexState? state
    )
    {
        string alias = definition.Index;
        if (TextTemplate.Parse(new(alias, definition.Place))?.Placeholders is [var placeholder, ..])
            binding.Problems.WarnInRuns(
                MessageCode.InvalidSetting,
                definition.Place,
                $"\"index\" is not a template, so every document goes to one index that is named {alias}.",
                $"For an index for each value, give \"index\" a plain name, and add \"index_by\": \"{{{placeholder.Name}}}\"."
            );
        if (
            state?.Meta[IndexState.OwnerMark]?.ToString() is { } owner
            && owner != alias
            && state.BaseIndexNumber(owner) is not null
        )
            binding.Problems.Error(
                MessageCode.IndexRefused,
                definition.Place,
                $"{alias} leads to an index that \"index_by\" created for {owner}, so the two would delete each other's documents.",
                $"Choose an \"index\" that does not begin with \"{owner}-\"."
            );
        if (definition.IndexBy is not { } template)
            return null;

        if (
            state is not null
            && (
                state.Name == alias
                || state.IsDataStream
                || state.IsFilteredBy(alias)
                || state.RoutingOf(alias) is not null
            )
        )
            binding.Problems.Error(
                MessageCode.IndexRefused,
                definition.Place,
                $"\"index_by\" needs {alias} to be a plain alias, and it is an index, a data stream, or an alias with a filter or routing.",
                "Choose another \"index\". Or, for an index, first run `syncengine backfill --rebuild` without \"index_by\"."
            );
        foreach (Placeholder used in template.Placeholders)
            await binding.RequireColumnAsync(root, used.Name);

        var rule = new PartitionRule(template, root, alias);
        rule.Check(binding.Problems);
        return rule;
    }
}

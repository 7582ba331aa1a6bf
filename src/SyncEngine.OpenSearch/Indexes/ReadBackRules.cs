using System.Globalization;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Telemetry;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Decides whether an index returns its documents whole. A merge would lose any field that is not returned, and a vector
/// that is not returned would be paid for again.
/// </summary>
internal static class ReadBackRules
{
    private const string ExcludesVectors = "mapping.exclude_source_vectors";
    private const int Elasticsearch9 = 9_000_000;

    /// <param name="state">Null if the index does not exist yet.</param>
    /// <returns>Null if the index suits the domain.</returns>
    public static Problem? FindProblem(IndexTargetDefinition definition, IndexState? state)
    {
        if (definition is { Merges: false, Embeddings: [] })
            return null;

        string setting = definition.Merges ? "\"write\": \"merge\"" : "\"embeddings\"";
        var kept = new SourceFilter(state?.Mappings ?? definition.Mappings, state);
        bool dropsNeeded = definition.Merges
            ? kept.DropsFields
            : EngineFields.NamesOf(definition).Any(kept.DropsPartOf);
        (string Flaw, string Fix)? found =
            state?.IsDataStream ?? definition.IsDataStream
                ? ("is a data stream, whose documents are never rewritten", "Remove the setting.")
            : definition.Merges && state?.HasPipeline == true
                ? (
                    "has an ingest pipeline, which would run again on its own output",
                    "Remove the pipeline or the setting."
                )
            : dropsNeeded ? ("does not keep every field in _source", "Use an index that does.")
            : state is not null && HidesVectors(state)
                ? ("may leave vectors out of _source", $"Use an index with \"{ExcludesVectors}\": false.")
            : null;
        return found is var (flaw, fix)
            ? new(
                Severity.Error,
                MessageCode.IndexRefused,
                definition.Place,
                $"{setting} reads documents back, and {definition.Index} {flaw}.",
                fix
            )
            : null;
    }

    /// <summary>Elasticsearch does so by default from version 9.2 on, and its mapping does not say so.</summary>
    private static bool HidesVectors(IndexState state) =>
        SourceFilter.ElasticsearchVectors(state.Mappings).Any()
        && state.Setting(ExcludesVectors) != "false"
        && int.TryParse(state.Setting("version.created"), CultureInfo.InvariantCulture, out int version)
        && version >= Elasticsearch9;
}

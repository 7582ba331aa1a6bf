using System.Globalization;
using System.Text.Json.Nodes;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Detects from an index's settings which fields the server reconstructs from indexed data instead of storing them in
/// <c>_source</c>. Such values come back rounded, normalized or sorted, so they cannot be compared with what was sent.
/// </summary>
internal static class DerivedSource
{
    /// <summary>
    /// OpenSearch sets this bit in its numeric version id. The remaining number counts a million for each major
    /// version.
    /// </summary>
    private const int OpenSearchBit = 0x08000000;

    /// <summary>
    /// Whether the whole document is reconstructed, by Elasticsearch's synthetic source or OpenSearch's derived source.
    /// </summary>
    public static bool CoversAll(IndexState index) =>
        index.Setting("derived_source.enabled") == "true"
        || (
            index.Setting("mapping.source.mode") ?? (index.Mappings["_source"] as JsonObject)?["mode"]?.ToString()
        )?.ToLowerInvariant() switch
        {
            null => index.Setting("mode") is "time_series" or "logsdb",
            var mode => mode != "stored",
        };

    /// <summary>
    /// Returns the vector fields that OpenSearch reconstructs. From version 3 on, that is the default in every k-NN
    /// index.
    /// </summary>
    public static IEnumerable<string> VectorsOf(IndexState index)
    {
        bool isDerived = index.Setting("knn.derived_source.enabled") is { } given
            ? given == "true"
            : index.Setting("knn") == "true" && WasMadeByOpenSearch3(index);
        return IndexField
            .Read(index.Mappings)
            .Where(field => isDerived && field.Type == "knn_vector")
            .Select(field => field.Path);
    }

    private static bool WasMadeByOpenSearch3(IndexState index) =>
        int.TryParse(index.Setting("version.created"), CultureInfo.InvariantCulture, out int id)
        && id - OpenSearchBit >= 3_000_000;
}

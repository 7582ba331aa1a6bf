using SyncEngine.OpenSearch.Indexes;

namespace SyncEngine.Search.Queries;

/// <summary>
/// What the search API needs to know about an index: its state, its fields and how to sort it. It is cached for a few
/// seconds.
/// </summary>
/// <param name="State">Null if the index does not exist yet.</param>
internal sealed record IndexDescription(IndexState? State, SearchFieldSet Fields, SortBuilder Sorting)
{
    private const int DefaultWindow = 10_000;
    private const int MaxWindow = 50_000;

    /// <summary>Whether the field that <c>tenant</c> names is mapped so that a filter on it could match another tenant.</summary>
    public bool HasUnsafeTenantField { get; init; }

    /// <summary>
    /// The largest allowed sum of <c>offset</c> and <c>limit</c>, from the index's <c>max_result_window</c>.
    /// </summary>
    public int Window { get; } =
        int.TryParse(State?.Setting("max_result_window"), provider: null, out int window)
            ? Math.Min(window, MaxWindow)
            : DefaultWindow;
}

using SyncEngine.OpenSearch.Indexes;

namespace SyncEngine.Search.Queries;

/// <summary>What is known of an index for a few seconds.</summary>
/// <param name="State">Null if it does not exist yet.</param>
internal sealed record IndexDescription(IndexState? State, SearchFieldSet Fields, SortBuilder Sorting)
{
    private const int DefaultWindow = 10_000;
    private const int MaxWindow = 50_000;

    /// <summary>How many results can be paged through by their offset.</summary>
    public int Window { get; } =
        int.TryParse(State?.Setting("max_result_window"), provider: null, out int window)
            ? Math.Min(window, MaxWindow)
            : DefaultWindow;
}

using SyncEngine.OpenSearch.Indexes.Partitions;
using SyncEngine.OpenSearch.Indexes.Writing;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Connects the objects that read and write one index, with its partitions if it has any.</summary>
internal sealed class IndexAccess
{
    public IndexAccess(IndexContext context, string name, bool appendOnly, bool isPartitioned)
    {
        Partitions = isPartitioned ? new(context, name) : null;
        SearchName = Partitions?.SearchName ?? name;
        Reader = new(context.Client, SearchName);
        Copies = Partitions is null
            ? new ShardCopyFinder(context, name, appendOnly)
            : new PartitionCopyFinder(context, Partitions);
        Writer = new(context, name, Copies, Partitions, appendOnly);
    }

    /// <summary>The name or pattern that covers all documents.</summary>
    public string SearchName { get; }

    /// <summary>Null unless the index has partitions.</summary>
    public PartitionSet? Partitions { get; }

    public IndexReader Reader { get; }

    public ICopyFinder Copies { get; }

    public IndexWriter Writer { get; }
}

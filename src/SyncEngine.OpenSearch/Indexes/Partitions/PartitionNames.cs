namespace SyncEngine.OpenSearch.Indexes.Partitions;

/// <summary>
/// The names of partitions. Under <c>index_by</c>, the index that the domain would have anyway, such as
/// <c>tickets-000001</c>, is the <i>base</i>. It stays empty, and holds the identity, the settings and the mappings.
/// The partition for the value acme is the index <c>tickets-000001~acme</c>, with the alias <c>tickets-acme</c>.
/// </summary>
internal static class PartitionNames
{
    /// <summary>No value contains it, so one value's alias can never be another value's index.</summary>
    private const char Separator = '~';

    public static string IndexOf(string baseIndex, string partition) => $"{baseIndex}{Separator}{partition}";

    public static string AliasOf(string alias, string partition) => $"{alias}-{partition}";

    /// <summary>The pattern for all partitions of a base.</summary>
    public static string PatternOf(string baseIndex) => IndexOf(baseIndex, "*");

    /// <returns>Null if the name is not that of a partition.</returns>
    public static (string Base, string Partition)? Split(string index) =>
        index.LastIndexOf(Separator) is >= 0 and int at ? (index[..at], index[(at + 1)..]) : null;

    public static string PartitionOf(IndexState partition) => Split(partition.Name)!.Value.Partition;
}

using Xunit.Sdk;
using Xunit.v3;

[assembly: TestCollectionOrderer(typeof(LongestFirst))]

namespace SyncEngine.Tests.Support;

/// <summary>Starts the folders with the longest classes first, so that a run does not end with one class running alone.</summary>
public sealed class LongestFirst : ITestCollectionOrderer
{
    private static readonly string[] Folders =
    [
        "Packaging",
        "Server",
        "WebConsole",
        "OpenSearch",
        "Model",
        "Guarantees",
        "Search",
    ];

    public IReadOnlyCollection<TCollection> OrderTestCollections<TCollection>(
        IReadOnlyCollection<TCollection> testCollections
    )
        where TCollection : ITestCollection =>
        [.. testCollections.OrderBy(collection => Rank(collection.TestCollectionDisplayName))];

    private static int Rank(string name) =>
        Folders.TakeWhile(folder => !name.Contains($"SyncEngine.Tests.{folder}.")).Count();
}

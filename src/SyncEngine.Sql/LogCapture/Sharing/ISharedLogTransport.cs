namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>A driver's access to a log that several domains share.</summary>
internal interface ISharedLogTransport : ILogTransport
{
    /// <summary>The name on the server, such as that of the replication slot.</summary>
    string Name { get; }

    /// <summary>The most rows that are stored for one subscriber.</summary>
    long BacklogLimit { get; }

    /// <summary>
    /// Whether the server has every change since the stored position, and nobody else has read any of them. It is asked
    /// before a reader starts, which would otherwise acknowledge past a gap and so hide it.
    /// </summary>
    Task<bool> IsUnbrokenAsync(SharedLogState state, CancellationToken cancel);

    /// <summary>Returns the <see cref="SubscribedTable.CatalogEntry"/> of each of these tables that the server still logs in the epoch.</summary>
    Task<IReadOnlyDictionary<string, string>> ReadCatalogEntriesAsync(
        string? epoch,
        string[] tables,
        CancellationToken cancel
    );
}

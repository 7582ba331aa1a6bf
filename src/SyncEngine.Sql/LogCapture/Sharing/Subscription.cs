using System.Text.Json.Serialization;

namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>A table that a shared log carries for a subscriber. This record is stored as JSON.</summary>
/// <param name="CatalogEntry">Identifies what makes the server log the table. It changes if the table is taken out and added again.</param>
/// <param name="Membership">See <see cref="Sources.PublishedTable.Membership"/>.</param>
internal sealed record SubscribedTable(string Id, string CatalogEntry, string Membership);

/// <summary>A domain's subscription to a shared log. This record is stored as JSON.</summary>
/// <param name="Epoch">Identifies the gapless stretch of the shared log to which the subscription belongs.</param>
/// <param name="Id">It stays the same for as long as the reader has kept every row for the domain.</param>
/// <param name="Revision">It changes with the watches. It is random, so that a reader also notices a change that is undone.</param>
/// <param name="LogName">See <see cref="Sources.IChangeLog.IdentifyAsync"/>.</param>
internal sealed record Subscription(
    string Epoch,
    string Id,
    string Revision,
    string LogName,
    IReadOnlyList<WatchedTable> Watches,
    IReadOnlyList<SubscribedTable> Tables
)
{
    [JsonIgnore]
    public string Version => $"{Id} {Revision}";

    public static Subscription Begin(string epoch) => new(epoch, NewId(), NewId(), NewId(), [], []);

    public static string IdIn(string version) => version.Split(' ')[0];

    /// <returns>The ids of the tables that any of the subscriptions has.</returns>
    public static IEnumerable<string> TablesOf(IEnumerable<Subscription> subscriptions) =>
        subscriptions.SelectMany(subscription => subscription.Tables).Select(table => table.Id).Distinct();

    /// <summary>Whether the log has carried a table for this subscriber ever since the table got its membership.</summary>
    /// <param name="catalogEntry">The table's present entry; null if the server does not log it.</param>
    public bool Has(string table, string? catalogEntry) =>
        ById.TryGetValue(table, out SubscribedTable? known) && known.CatalogEntry == catalogEntry;

    public bool HasWatches(IEnumerable<WatchedTable> watches) =>
        watches
            .Select(watch => (watch.Layout, watch.MayLoseParts))
            .SequenceEqual(Watches.Select(watch => (watch.Layout, watch.MayLoseParts)));

    /// <summary>Returns the subscription with these watches and tables. A table that it has not had all the time gets a new membership.</summary>
    public Subscription With(
        IReadOnlyList<WatchedTable> watches,
        IEnumerable<(string Id, string CatalogEntry)> tables
    ) =>
        new(
            Epoch,
            Id,
            HasWatches(watches) ? Revision : NewId(),
            LogName,
            watches,
            [
                .. tables.Select(table =>
                    Has(table.Id, table.CatalogEntry)
                        ? ById[table.Id]
                        : new(table.Id, table.CatalogEntry, NewId()[..12])
                ),
            ]
        );

    /// <summary>Returns the subscription under the name and the memberships of the log that it continues without a gap.</summary>
    public Subscription Continuing(string logName, IReadOnlyDictionary<string, string> memberships) =>
        new(
            Epoch,
            Id,
            Revision,
            logName,
            Watches,
            [
                .. Tables.Select(table =>
                    table with
                    {
                        Membership = memberships.GetValueOrDefault(table.Id, table.Membership),
                    }
                ),
            ]
        );

    private Dictionary<string, SubscribedTable> ById => field ??= Tables.ToDictionary(table => table.Id);

    private static string NewId() => $"{Guid.NewGuid():N}";
}

[JsonSourceGenerationOptions(
    PropertyNamingPolicy = JsonKnownNamingPolicy.SnakeCaseLower,
    DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingDefault
)]
[JsonSerializable(typeof(Subscription))]
internal sealed partial class SubscriptionJsonContext : JsonSerializerContext;

using System.Globalization;
using System.Text.Json;
using SyncEngine.Sources;

namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>
/// The state entries of a shared log, as read at one moment. They are short, because every process that uses the log polls
/// them. Their names are a stored format.
/// </summary>
internal sealed class SharedLogState(IReadOnlyDictionary<string, string> entries)
{
    public const string EpochName = "epoch";
    public const string PositionName = "log_position";

    /// <summary>For each subscriber, its <see cref="Subscription.Version"/>.</summary>
    public const string SubscriberPrefix = "subscriber/";

    /// <summary>For a subscriber whose backlog has been discarded or has lost an item, the id of the subscription that this has ended.</summary>
    public const string OverflowPrefix = "overflow/";

    /// <summary>For each subscriber, the number of the last item that was added to its backlog.</summary>
    public const string StoredPrefix = "stored/";

    /// <summary>For each subscriber, the number of the last item of its backlog that it no longer needs.</summary>
    public const string LoadedPrefix = "loaded/";

    /// <summary>For each unanswered request to catch up, the domain that has asked.</summary>
    public const string RequestPrefix = "request/";

    /// <summary>The queue that has one item for each subscriber, with its <see cref="Subscription"/>.</summary>
    public const string SubscriptionQueue = "subscriptions";

    /// <summary>The driver's description of the gapless stretch of log; null while the server keeps none.</summary>
    public string? Epoch => entries.GetValueOrDefault(EpochName);

    /// <inheritdoc cref="ILogStateStore.ReadAcknowledgedAsync"/>
    public string? Acknowledged => entries.GetValueOrDefault(PositionName);

    /// <summary>Every domain that has subscribed, even if its backlog has overflowed since.</summary>
    public IEnumerable<string> Subscribers => WithPrefix(SubscriberPrefix).Keys;

    /// <summary>The version of each subscription for which the reader has to keep rows, by its domain.</summary>
    public IReadOnlyDictionary<string, string> Active =>
        field ??= WithPrefix(SubscriberPrefix).Where(subscriber => !HasOverflowed(subscriber.Key)).ToDictionary();

    /// <summary>The domain of each request, by the request's id.</summary>
    public IReadOnlyDictionary<string, string> Requests => field ??= WithPrefix(RequestPrefix);

    /// <summary>The name under which the control tables keep a log's rows. No domain can have it.</summary>
    public static string OwnerOf(string log) => $"/log/{log}";

    /// <summary>The suffix is escaped, because a plus sign in an entry's name has a meaning of its own.</summary>
    public static string NameOf(string prefix, string suffix) => prefix + Uri.EscapeDataString(suffix);

    public static async Task<SharedLogState> ReadAsync(IControlReader control, CancellationToken cancel) =>
        new(await control.ReadStateAsync(cancel));

    /// <param name="domain">Null reads the subscriptions of all domains.</param>
    public static async Task<Dictionary<string, Subscription>> ReadSubscriptionsAsync(
        IControlReader control,
        string? domain,
        CancellationToken cancel
    )
    {
        Dictionary<string, Subscription> subscriptions = [];
        await control.ScanQueueAsync(
            SubscriptionQueue,
            domain,
            (id, content) =>
                subscriptions[id] = JsonSerializer.Deserialize(
                    content[0],
                    SubscriptionJsonContext.Default.Subscription
                )!,
            cancel
        );
        return subscriptions;
    }

    public bool HasOverflowed(string domain) =>
        entries.GetValueOrDefault(NameOf(SubscriberPrefix, domain)) is { } version
        && entries.GetValueOrDefault(NameOf(OverflowPrefix, domain)) == Subscription.IdIn(version);

    /// <summary>Whether every reader has kept rows for the subscription, in this version of it or an earlier one.</summary>
    public bool IsUnbroken(string domain, Subscription subscription) =>
        subscription.Epoch == Epoch
        && Active.GetValueOrDefault(domain) is { } version
        && Subscription.IdIn(version) == subscription.Id;

    public long LastStoredFor(string domain) => NumberOf(StoredPrefix, domain);

    public long LastLoadedBy(string domain) => NumberOf(LoadedPrefix, domain);

    private long NumberOf(string prefix, string domain) =>
        long.Parse(entries.GetValueOrDefault(NameOf(prefix, domain), "0"), CultureInfo.InvariantCulture);

    private Dictionary<string, string> WithPrefix(string prefix) =>
        entries
            .Where(entry => entry.Key.StartsWith(prefix, StringComparison.Ordinal))
            .ToDictionary(entry => Uri.UnescapeDataString(entry.Key[prefix.Length..]), entry => entry.Value);
}

namespace SyncEngine.Sql.LogCapture.Sharing;

/// <summary>Where a subscriber of a shared log is loading its changes at present.</summary>
internal enum SubscriberLocation
{
    Nowhere,
    ThisProcess,
    OtherProcess,
}

/// <summary>Decides when the reader of a shared log moves a subscriber's rows from memory to the control tables.</summary>
internal static class StorePolicy
{
    /// <summary>The longest time for which one subscriber makes the server keep its log.</summary>
    public static readonly TimeSpan LongestHold = TimeSpan.FromSeconds(10);

    /// <summary>A domain counts as loading in another process for this long after its last request. An idle stream asks more often.</summary>
    private static readonly TimeSpan RequestLifetime = TimeSpan.FromMinutes(1);

    /// <param name="sinceRequest">How long ago the domain asked the reader to catch up; null if it has not.</param>
    public static SubscriberLocation LocationOf(bool hasFeedHere, TimeSpan? sinceRequest) =>
        hasFeedHere ? SubscriberLocation.ThisProcess
        : sinceRequest < RequestLifetime ? SubscriberLocation.OtherProcess
        : SubscriberLocation.Nowhere;

    /// <param name="held">For how long the subscriber's oldest row has been in memory.</param>
    public static bool IsDue(SubscriberLocation location, TimeSpan held) =>
        location == SubscriberLocation.OtherProcess || held > LongestHold;
}

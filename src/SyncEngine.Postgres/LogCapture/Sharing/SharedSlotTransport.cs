using System.Globalization;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.LogCapture.Sharing;

namespace SyncEngine.Postgres.LogCapture.Sharing;

/// <summary>
/// A replication slot that several domains share. Its epoch is <c>random-id publication-oid options position publication</c>,
/// with the publication's <see cref="PublicationState.OptionsVersion"/> and the slot's position when it was created.
/// </summary>
internal sealed class SharedSlotTransport(
    PostgresDatabase database,
    string slot,
    string? givenPublication,
    LogServerInfo server
) : SlotTransport(database, slot, givenPublication, server), ISharedLogTransport
{
    private const int EpochParts = 5;

    /// <summary>How long the server may take to notice that the previous reader has gone.</summary>
    private static readonly TimeSpan ReleaseWait = TimeSpan.FromSeconds(2);

    public long BacklogLimit => Source.Slots.MaxBacklog;

    /// <summary>Opens a shared slot from its stored epoch, with no domain at hand.</summary>
    public static async Task<SharedSlotTransport> OpenAsync(
        PostgresDatabase database,
        string slot,
        string epoch,
        CancellationToken cancel
    )
    {
        string publication = epoch.Split(' ', EpochParts)[^1];
        LogServerInfo server = await LogServerInfo.ReadAsync(database, slot, publication, ownSlot: null, cancel);
        return new(database, slot, publication == slot ? null : publication, server);
    }

    /// <summary>
    /// Whether the slot has every change since the epoch began. It cannot decode past a change to the publication's name or
    /// options. A slot that has moved past the engine's own position was read by somebody else.
    /// </summary>
    /// <param name="state">It has to be read after the publication, because the leader stores a position before it moves the slot.</param>
    public static bool IsUnbroken(PublicationState? publication, SharedLogState state) =>
        CreatedAt(publication, state.Epoch) is long createdAt
        && publication!.Position <= Math.Max(createdAt, PositionOf(state.Acknowledged ?? "0"));

    public string NewEpoch(PublicationState created) =>
        FormattableString.Invariant(
            $"{Guid.NewGuid():N} {created.Id} {created.OptionsVersion} {created.Position} {Publication}"
        );

    public async Task<bool> IsUnbrokenAsync(SharedLogState state, CancellationToken cancel)
    {
        TimeProvider time = Source.Context.Time;
        await using SqlSession session = await Source.OpenAsync(SessionPurpose.Data, cancel);
        for (long started = time.GetTimestamp(); ; await Task.Delay(ReleaseWait / 100, time, cancel))
        {
            PublicationState? publication = await ReadStateAsync(session, [], cancel);
            if (publication is not { IsActive: true } || time.GetElapsedTime(started) > ReleaseWait)
                return IsUnbroken(publication, state);
        }
    }

    public async Task<IReadOnlyDictionary<string, string>> ReadCatalogEntriesAsync(
        string? epoch,
        string[] tables,
        CancellationToken cancel
    )
    {
        PublicationState? publication = await Source.WithSessionAsync(
            session => ReadStateAsync(session, tables, cancel),
            cancel
        );
        return CreatedAt(publication, epoch) is null ? new Dictionary<string, string>() : publication!.Memberships;
    }

    /// <returns>The slot's position when the epoch began; null if the publication is no longer that of the epoch.</returns>
    private static long? CreatedAt(PublicationState? publication, string? epoch) =>
        epoch?.Split(' ', EpochParts) is [_, var id, var options, var position, _]
        && (id, options) == (publication?.Id, publication?.OptionsVersion)
            ? PositionOf(position)
            : null;

    private static long PositionOf(string text) => long.Parse(text, CultureInfo.InvariantCulture);
}

using System.Globalization;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Telemetry;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// The log capture of a domain with its own replication slot. It creates the slot and the publication, and detects gaps in the
/// log by means of a stored note (see <see cref="PublicationState"/>). The note is the comment of the engine's own
/// publication. A user-supplied publication is never altered, so its note is kept in the control tables.
/// </summary>
/// <param name="beforeCreating">Ends the domain's subscriptions to shared slots, which it will no longer read.</param>
internal sealed class OwnChangeLog(
    PostgresDatabase database,
    ReplicationSlot slot,
    PublicationPlan plan,
    Func<CancellationToken, Task>? beforeCreating
) : IChangeLog
{
    private readonly SlotTransport _transport = new(
        database,
        slot.Name,
        plan.IsOwn ? null : plan.Publication,
        plan.Server
    );

    /// <summary>The open transactions whose writes the log lacks, as of the last <see cref="PrepareAsync"/>.</summary>
    private List<string> _openWriters = [];

    /// <summary>The state that the last <see cref="IdentifyAsync"/> has read.</summary>
    private PublicationState? _identified;

    public IReadOnlyList<CodedMessage> Warnings => [.. plan.Warnings, .. OpenWriterFinder.WarnOf(_openWriters)];

    public bool IsShared => false;

    public bool IsReadyToMove => false;

    public IReadOnlyDictionary<string, string> Obstacles => plan.Obstacles;

    public IEnumerable<FollowedTable> FollowedTablesOf(int pipeline) => plan.FollowedTablesOf(pipeline);

    /// <inheritdoc cref="PublicationState.Memberships"/>
    public IReadOnlyDictionary<string, string>? Memberships => _identified?.Memberships;

    public IReadOnlyList<PublishedTable>? PublishedFor(int pipeline) => plan.PublishedFor(pipeline, Memberships);

    public async Task<string?> TryAsync(CancellationToken cancel) =>
        plan.StopReason ?? await ReplicationConnector.TryAsync(database, plan.Server, cancel);

    public async Task<string?> IdentifyAsync(ILogStateStore logState, CancellationToken cancel)
    {
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        _identified = await ReadStateAsync(session, logState, cancel);
        return _identified is { } log && IsUnaltered(log) ? log.Name : null;
    }

    public async Task<string> PrepareAsync(ILogStateStore logState, CancellationToken cancel)
    {
        await using SqlSession session = await database.OpenAsync(SessionPurpose.Data, cancel);
        PublicationState? log = await ReadStateAsync(session, logState, cancel);
        string? name = null;
        List<string> open = [];
        if (log?.Name is null || !(plan.IsOwn || log.IsOfThisPublication))
        {
            await CreateAsync(session, logState, cancel);
            log = null;
        }
        else
        {
            // A slot that has moved past the engine's own position was read by somebody else.
            long acknowledged = long.Parse(
                await logState.ReadAcknowledgedAsync(cancel) ?? "0",
                CultureInfo.InvariantCulture
            );
            IReadOnlyList<PublishedTable>? tracked = IsUnaltered(log)
                ? null
                : await logState.ReadTrackedTablesAsync(cancel);
            bool isIntact = IsUnaltered(log) || tracked is not null;
            bool isWhole =
                isIntact
                && log.NamedAtIgnoringTables is long namedAt
                && log.Position <= Math.Max(acknowledged, namedAt);
            name = isWhole ? log.Name : null;

            // The publication is altered in place. A new slot would lose the unread deletes, and in a target that is
            // not swept nothing else would find them.
            bool isAltered =
                plan.IsOwn
                && log.IsOwned
                && !plan.Server.IsReadOnly
                && await new PublicationEditor(session, plan.Publication).UpdateAsync(
                    plan,
                    [.. log.Memberships.Keys],
                    othersNeed: [],
                    cancel
                );
            plan.ThrowIfStopped();

            var writers = new OpenWriterFinder(session, cancel);
            open = await writers.FilterStillOpenAsync(ProvisionalLogName.TransactionsIn(log.Name));
            if (ListNewlyPublished(log, isAltered, tracked) is [_, ..] tables)
                open = [.. open.Union(await writers.FindAsync(tables))];
            log = isAltered ? null : log;
        }

        log ??= (await ReadStateAsync(session, logState, cancel))!;
        name = ProvisionalLogName.Choose(open, name ?? log.NewName());
        _openWriters = open;
        string note = log.NoteFor(name);
        if (note == log.Note)
            return name;

        if (!plan.IsOwn)
            await logState.WriteNoteAsync(note, cancel);
        else if (log.IsOwned || !note.StartsWith($"{log.Name} ", StringComparison.Ordinal))
            await session.ExecuteAsync(
                $"comment on publication {database.Quote(slot.Name)} is '{note.Replace("'", "''")}'",
                cancel
            );
        return name;
    }

    public Task<IChangeLogReader> OpenAsync(CancellationToken cancel) =>
        Task.FromResult(
            plan.ReadKeys(new OwnLogFeed(_transport, plan.ToWatchedTables(isShared: false)), database.Context)
        );

    public Task FinishMoveAsync(CancellationToken cancel) => Task.CompletedTask;

    /// <summary>
    /// The tables that the publication has just gained, with their partitions. If somebody else has altered the
    /// publication and the stored binding lists no tables, any table may be new to it, so all are listed.
    /// </summary>
    /// <param name="before">The state before the engine updated the publication's tables.</param>
    private List<CapturedTable> ListNewlyPublished(
        PublicationState before,
        bool isAltered,
        IReadOnlyList<PublishedTable>? tracked
    )
    {
        HashSet<(string, string?)> known = [.. (tracked ?? []).Select(table => (table.Id, (string?)table.Membership))];
        return
        [
            .. from watch in plan.Watches
            where
                (before.NamedAt is null && !watch.Members.All(IsKnown)) || (isAltered && !before.HasAll(watch.Members))
            from part in watch.Parts
            select part,
        ];

        bool IsKnown(CapturedTable table) => known.Contains((table.Id, before.Memberships.GetValueOrDefault(table.Id)));
    }

    /// <summary>
    /// Whether nobody else has altered the publication since the log was named, and the engine's own has every table
    /// that the domain's files declare. An inferred table may be added later without breaking the log.
    /// </summary>
    private bool IsUnaltered(PublicationState log) =>
        log.NamedAt is not null
        && (!plan.IsOwn || plan.Watches.TrueForAll(watch => watch.KeyResolver.IsInferred || log.HasAll(watch.Members)));

    private async Task<PublicationState?> ReadStateAsync(
        SqlSession session,
        ILogStateStore logState,
        CancellationToken cancel
    )
    {
        PublicationState? log = await _transport.ReadStateAsync(
            session,
            [.. plan.Members.Select(part => part.Id)],
            cancel
        );
        return plan.IsOwn || log is null ? log : log with { Note = await logState.ReadNoteAsync(cancel) };
    }

    private async Task CreateAsync(SqlSession session, ILogStateStore logState, CancellationToken cancel)
    {
        await ReplicationConnector.RequireAsync(database, plan.Server, cancel);
        await (beforeCreating?.Invoke(cancel) ?? Task.CompletedTask);
        await logState.WriteNoteAsync(null, cancel);
        await slot.RecreateAsync(session, plan, cancel);
    }
}

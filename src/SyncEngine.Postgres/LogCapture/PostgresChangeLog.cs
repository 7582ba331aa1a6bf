using System.Globalization;
using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.LogCapture;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// A domain's log capture on PostgreSQL. It creates the replication slot and the publication, and detects gaps in the
/// log by means of a stored note (see <see cref="PublicationState"/>). The note is the comment of the engine's own
/// publication. A user-supplied publication is never altered, so its note is kept in the control tables.
/// </summary>
internal sealed class PostgresChangeLog(PostgresDatabase database, ReplicationSlot slot, PublicationPlan plan)
    : IChangeLog
{
    private const string OwnTables =
        "select md5(string_agg(r.oid::text, ',' order by r.oid)) from pg_publication_rel r where r.prpubid = p.oid";

    // A user-supplied publication may have other tables too. Changes to those must not count as a gap.
    private const string ExternalTables = """
        select string_agg(r.oid::text, ',' order by r.oid) from pg_publication_rel r where r.prpubid = p.oid
            and r.prrelid in (select unnest($3::oid[]) union select pg_partition_ancestors(t) from unnest($3::oid[]) t)
        """;

    // A table that was moved out of a published schema and back has a gap in its log too.
    private const string ExternalSchemas = """
        select string_agg(s.oid || ' ' || d.xmin, ',' order by s.oid, d.objid) from pg_publication_namespace s, pg_depend d
        where pnpubid = p.oid and refclassid = 'pg_namespace'::regclass and refobjid = pnnspid
            and classid = 'pg_class'::regclass and objid = any($3::oid[])
        """;

    private const string OwnMembers = "select prrelid || ':' || oid from pg_publication_rel where prpubid = p.oid";

    /// <summary>Like <see cref="ExternalTables"/>, for the one table <c>t</c>.</summary>
    private const string RowsOfTable = """
        array(select oid from pg_publication_rel where prpubid = p.oid and prrelid = any(t || array(select pg_partition_ancestors(t)::oid)) order by 1)
        """;

    /// <summary>Like <see cref="ExternalSchemas"/>, for the one table <c>t</c>.</summary>
    private const string SchemaOfTable = """
        array(select s.oid || ' ' || d.xmin from pg_publication_namespace s, pg_depend d
            where pnpubid = p.oid and refclassid = 'pg_namespace'::regclass and refobjid = pnnspid and classid = 'pg_class'::regclass and objid = t)
        """;

    /// <summary>The open transactions whose writes the log lacks, as of the last <see cref="PrepareAsync"/>.</summary>
    private List<string> _openWriters = [];

    /// <summary>The state that the last <see cref="IdentifyAsync"/> has read.</summary>
    private PublicationState? _identified;

    public IReadOnlyList<CodedMessage> Warnings =>
        _openWriters.Count == 0 ? [.. plan.Warnings] : [.. plan.Warnings, OpenWritersWarning];

    private CodedMessage OpenWritersWarning =>
        new CodedMessage(
            MessageCode.UnpublishedWrites,
            $"Transaction {string.Join(", ", _openWriters)} wrote to a table before it was published, and is still open. "
                + "The log lacks those writes, so the first run after it ends compares every entity again."
        );

    public IReadOnlyDictionary<string, string> Obstacles => plan.Obstacles;

    public IEnumerable<FollowedTable> FollowedTablesOf(int pipeline) => plan.FollowedTablesOf(pipeline);

    public IReadOnlyList<PublishedTable>? PublishedFor(int pipeline)
    {
        if (_identified is not { Memberships: var memberships })
            return null;

        IEnumerable<PublishedTable> published =
            from watch in plan.Watches
            where watch.Pipeline == pipeline
            from table in watch.Members
            where memberships.ContainsKey(table.Id)
            select new PublishedTable(table.Id, memberships[table.Id], watch.KeyResolver.IsInferred);
        return [.. published.Distinct()];
    }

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
                && await new PublicationEditor(session, database.Dialect, plan).UpdateTablesAsync(
                    [.. log.Memberships.Keys],
                    cancel
                );
            if (plan.StopReason is { } reason)
                throw new SyncException(Fault.Fatal, MessageCode.ReplicaIdentity, reason);

            var writers = new OpenWriterFinder(session, cancel);
            open = await writers.FilterStillOpenAsync(ProvisionalLogName.TransactionsIn(log.Name));
            if (ListNewlyPublished(log, isAltered, tracked) is [_, ..] tables)
                open = [.. open.Union(await writers.FindAsync(tables))];
            log = isAltered ? null : log;
        }

        log ??= (await ReadStateAsync(session, logState, cancel))!;
        name = ChooseName(open, name, log);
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
        Task.FromResult(plan.ReadKeys(OpenFeed(), database.Context));

    public ILogFeed OpenFeed() =>
        new OwnLogFeed(
            new SlotTransport(database, slot.Name, plan.Publication, plan.Server),
            plan.ToWatchedTables(isShared: false)
        );

    /// <summary>
    /// Decides the log's name. A provisional name stays the same until the last of its transactions ends, because each
    /// change of name costs a refresh.
    /// </summary>
    /// <param name="open">The open transactions whose writes the log lacks.</param>
    /// <param name="name">The present name; null if the log has a gap.</param>
    private static string ChooseName(List<string> open, string? name, PublicationState log)
    {
        if (name is null || open.Except(ProvisionalLogName.TransactionsIn(name)).Any())
            return ProvisionalLogName.Of(ProvisionalLogName.FinalName(name ?? log.NewName()), open);
        return open.Count == 0 ? ProvisionalLogName.FinalName(name) : name;
    }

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
        string tables = plan.IsOwn
            ? OwnTables
            : $"md5(concat(({ExternalTables}), '/', ({(plan.Server.Version >= 150000 ? ExternalSchemas : "''")})))";
        string members = plan.IsOwn
            ? OwnMembers
            : $"select t || ':' || left(md5(concat({RowsOfTable}, {(plan.Server.Version >= 150000 ? SchemaOfTable : "''")})), 12) from unnest($3::oid[]) t";
        string query = $"""
            select obj_description(p.oid, 'pg_publication') as note, p.oid::text as id, (s.confirmed_flush_lsn - '0/0')::int8 as position,
                coalesce(({tables}), '-') as tables, array_to_string(array({members}), ',') as members,
                p.xmin::text as optionsVersion, pg_has_role(p.pubowner, 'usage') as isOwned
            from pg_publication p, pg_replication_slots s
            where p.pubname = $2 and s.slot_name = $1 and s.wal_status <> 'lost' and p.pubinsert and p.pubupdate and p.pubdelete and p.pubtruncate
            """;
        string[] ids = [.. plan.Members.Select(part => part.Id)];
        PublicationState? log = (
            await session.QueryAsync<PublicationState>(Statement.Of(query, slot.Name, plan.Publication, ids), cancel)
        ).FirstOrDefault();
        return plan.IsOwn || log is null ? log : log with { Note = await logState.ReadNoteAsync(cancel) };
    }

    /// <summary>
    /// Creates the publication and the slot afresh, once a replication connection is known to work. The publication
    /// comes first, because a slot decodes each change with the catalog as it was at that change.
    /// </summary>
    private async Task CreateAsync(SqlSession session, ILogStateStore logState, CancellationToken cancel)
    {
        if (await ReplicationConnector.TryAsync(database, plan.Server, cancel) is { } failure)
            throw new SyncException(Fault.Fatal, MessageCode.LogUnavailable, failure);

        await logState.WriteNoteAsync(null, cancel);
        await slot.DropAsync(session, cancel);
        if (plan.StopReason is { } reason)
            throw new SyncException(Fault.Fatal, MessageCode.ReplicaIdentity, reason);
        if (plan.IsOwn)
            await new PublicationEditor(session, database.Dialect, plan).CreateAsync(cancel);
        await slot.CreateAsync(session, plan.Server.HasFailoverSlots, cancel);
    }
}

using SyncEngine.Configuration;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// The settings of a PostgreSQL server, the privileges of the engine's role and the options of the publication, as far
/// as they decide whether log capture can work.
/// </summary>
/// <param name="Version">As in <c>server_version_num</c>, such as 150004.</param>
/// <param name="MayRead">Whether the role has the replication privilege.</param>
/// <param name="HasOwnSlot">Whether a domain that is to use a shared slot still has its own, or the publication of that.</param>
/// <param name="HasOtherReaders">
/// Whether the database has a pgoutput slot that does not belong to a SyncEngine domain.
/// </param>
/// <param name="CountsAsStandby">
/// Whether <c>synchronous_standby_names</c> matches the engine, so that commits could wait for it.
/// </param>
/// <param name="MayPublish">Whether the role may create the publication, or alter it if it exists.</param>
/// <param name="PublishesAll">
/// Whether the publication has inserts, updates, deletes and truncations; null if it does not exist.
/// </param>
/// <param name="PublishesViaRoot">
/// Whether the publication reports a partition's changes under the name of its table.
/// </param>
/// <param name="PublishesGenerated">Whether the publication carries stored generated columns.</param>
/// <param name="IsRds">
/// Whether the server is Amazon RDS or Aurora, where nobody may run ALTER SYSTEM or give a role REPLICATION.
/// </param>
/// <param name="SenderTimeoutMs">The server's <c>wal_sender_timeout</c>; 0 if that is off.</param>
internal sealed record LogServerInfo(
    int Version,
    string WalLevel,
    string Encoding,
    bool IsReplica,
    bool IsReadOnly,
    string Role,
    bool MayRead,
    bool HasFreeSlot,
    bool HasOwnSlot,
    bool HasOtherReaders,
    bool CountsAsStandby,
    bool MayPublish,
    bool? PublishesAll,
    bool? PublishesViaRoot,
    bool? PublishesGenerated,
    bool IsRds,
    long SenderTimeoutMs
)
{
    private const string Query = $$"""
        select current_setting('server_version_num')::int as version, current_setting('wal_level') as walLevel,
            current_setting('server_encoding') as encoding, pg_is_in_recovery() as isReplica,
            current_setting('transaction_read_only')::bool as isReadOnly, quote_ident(current_user) as role,
            (select rolsuper or rolreplication or exists (select from pg_roles where rolname = 'rds_replication' and pg_has_role(oid, 'member'))
                from pg_roles where rolname = current_user) as mayRead,
            (select count(*) filter (where slot_name <> $1) < current_setting('max_replication_slots')::int from pg_replication_slots) as hasFreeSlot,
            exists (select from pg_replication_slots where slot_name = $3 union all select from pg_publication where pubname = $3) as hasOwnSlot,
            exists (select from pg_replication_slots
                where database = current_database() and plugin = 'pgoutput' and slot_name !~ '{{ReplicationSlot.SuffixPattern}}') as hasOtherReaders,
            array['*', nullif(lower(current_setting('application_name')), '')]
                && regexp_split_to_array(lower(current_setting('synchronous_standby_names')), '[\s,()"]+') as countsAsStandby,
            coalesce(pg_has_role(p.pubowner, 'usage'), has_database_privilege(current_database(), 'create')) as mayPublish,
            p.pubinsert and p.pubupdate and p.pubdelete and p.pubtruncate as publishesAll,
            (to_jsonb(p) ->> 'pubviaroot')::bool as publishesViaRoot, to_jsonb(p) ->> 'pubgencols' = 's' as publishesGenerated,
            exists (select from pg_roles where rolname = 'rds_replication') as isRds,
            (1000 * extract(epoch from current_setting('wal_sender_timeout')::interval))::int8 as senderTimeoutMs
        from (select) one left join pg_publication p on pubname = $2
        """;

    public bool HasFailoverSlots => Version >= 170000;

    /// <summary>
    /// Whether a published table's updates fail if its identity has a generated column that is not published.
    /// </summary>
    public bool ChecksGeneratedIdentity => Version >= 180000;

    /// <summary>Whether the publication was created on an older server, and lacks generated columns that it now has to have.</summary>
    public bool OmitsGenerated => ChecksGeneratedIdentity && PublishesGenerated == false;

    /// <summary>A warning, with its fix, if log capture could stall the application's commits on this server.</summary>
    public CodedMessage? Warning =>
        CountsAsStandby
            ? new CodedMessage(
                MessageCode.SynchronousStandby,
                "synchronous_standby_names matches the engine, so the server may choose it as a synchronous standby, as when a real one disconnects. "
                    + "The application's commits would then stall waiting for the engine, and could be acknowledged with no copy on any standby. "
                    + "List only the real standbys there, by name."
            )
            : null;

    public static Task<LogServerInfo> ReadAsync(
        PostgresDatabase database,
        string slot,
        string publication,
        string? ownSlot,
        CancellationToken cancel
    ) => database.QueryOneAsync<LogServerInfo>(Statement.Of(Query, slot, publication, ownSlot), cancel);

    public void Check(Place place, Problems problems)
    {
        if (Version < 140000 || IsReplica)
            problems.Error(
                MessageCode.LogUnavailable,
                place,
                "Log capture needs a primary server of PostgreSQL 14 or later.",
                "Connect to one, or use \"capture\": \"poll\"."
            );
        if (WalLevel != "logical")
            problems.Error(
                MessageCode.LogUnavailable,
                place,
                "The server's wal_level is not logical, which log capture needs.",
                IsRds
                    ? "Set rds.logical_replication to 1 in its parameter group (on Aurora, the cluster's), and reboot it."
                    : "Run ALTER SYSTEM SET wal_level = logical; and restart it."
            );
        if (!HasFreeSlot)
            problems.Error(
                MessageCode.LogUnavailable,
                place,
                "The server has no free replication slot.",
                HasOwnSlot
                    ? "Moving to SharedSlot needs one for a moment. Drop one that is unused, raise max_replication_slots and restart it, or run `syncengine slot drop` for your smallest domain."
                    : "Set \"SharedSlot\": true on the connection, so that its domains need only one. Or drop one that is unused, or raise max_replication_slots and restart it."
            );
        if (!MayRead)
            problems.Add(
                new(
                    Severity.MissingRight,
                    MessageCode.MissingPrivilege,
                    place,
                    "The role cannot read the log.",
                    IsRds ? $"Run: GRANT rds_replication TO {Role};" : $"Run: ALTER ROLE {Role} REPLICATION;"
                )
            );
    }
}

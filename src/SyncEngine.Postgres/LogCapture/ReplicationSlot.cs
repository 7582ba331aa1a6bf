using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// Names, creates and drops a replication slot. Dropping it also drops the publication of the same name.
/// </summary>
internal sealed class ReplicationSlot(PostgresDatabase database, string name)
{
    /// <summary>The length of the hash at the end of a slot's name, including the underscore before it.</summary>
    public const int SuffixLength = 11;

    public const string SuffixPattern = "_[0-9a-f]{10}$";

    public const string SharedPattern = $"_shared{SuffixPattern}";

    private const string CurrentPosition = "pg_current_wal_lsn()";

    /// <summary>The slot's name, which has only lower-case letters, digits and underscores.</summary>
    public string Name => name;

    /// <summary>
    /// Derives a domain's slot name. Slot names are unique across a whole server, so a hash tells databases and schemas
    /// apart. The result must never change, or existing slots would be abandoned.
    /// </summary>
    public static string NameFor(string prefix, string? databaseName, string? schema, string domain) =>
        Readable($"{prefix}_{domain}", 50) + SuffixOf([prefix, databaseName, schema?.ToLowerInvariant(), domain]);

    /// <summary>What the names of a deployment's shared slots begin with. The result must never change.</summary>
    public static string SharedStem(string prefix, string? deployment) =>
        $"{Readable(deployment is null ? prefix : $"{prefix}_{deployment}", 43)}_shared";

    /// <summary>Derives the name of a shared slot, like <see cref="NameFor"/>.</summary>
    /// <param name="publication">Null for the engine's own publication.</param>
    public static string SharedNameFor(
        string prefix,
        string? databaseName,
        string? schema,
        string? deployment,
        string? publication
    ) =>
        SharedStem(prefix, deployment)
        + SuffixOf([prefix, databaseName, schema?.ToLowerInvariant(), deployment, publication]);

    public static async Task<IReadOnlyList<OrphanCandidate>> ListOrphanCandidatesAsync(
        PostgresDatabase database,
        CancellationToken cancel
    )
    {
        const string Idle = $"""
            select slot_name::text as name, not active and slot_name ~ '{SuffixPattern}' and plugin = 'pgoutput'
                and coalesce({CurrentPosition} - restart_lsn > pg_size_bytes(current_setting('max_wal_size')), false) as isOvergrown,
                slot_name ~ '{SharedPattern}' as mayBeShared, active as isActive
            from pg_replication_slots where database = current_database() and (not active or slot_name ~ '{SharedPattern}') and not pg_is_in_recovery()
            """;
        return await QueryWithPositionAsync<OrphanCandidate>(database, Statement.Of(Idle), cancel);
    }

    /// <summary>How much log the server keeps for this slot. If there is no such slot, for the shared ones.</summary>
    /// <param name="sharedStem">Null leaves shared slots out.</param>
    public async Task<long?> RetainedBytesAsync(string? sharedStem, CancellationToken cancel)
    {
        const string Retained = $"""
            select ({CurrentPosition} - restart_lsn)::int8 from pg_replication_slots
            where (slot_name = $1 or (slot_name ~ ('^' || $2 || '{SuffixPattern}') and database = current_database())) and not pg_is_in_recovery()
            order by slot_name <> $1, 1 desc
            """;
        return (
            await QueryWithPositionAsync<long?>(database, Statement.Of(Retained, name, sharedStem), cancel)
        ).FirstOrDefault();
    }

    public Task<bool> ExistsAsync(CancellationToken cancel) =>
        database.WithSessionAsync(
            session =>
                session.ExistsAsync(
                    Statement.Of("select 1 from pg_replication_slots where slot_name = $1", name),
                    cancel
                ),
            cancel
        );

    /// <summary>
    /// Creates the publication and the slot afresh. The publication comes first, because a slot decodes each change with the
    /// catalog as it was at that change.
    /// </summary>
    public async Task RecreateAsync(SqlSession session, PublicationPlan plan, CancellationToken cancel)
    {
        await DropAsync(session, cancel);
        plan.ThrowIfStopped();
        if (plan.IsOwn)
            await new PublicationEditor(session, name).CreateAsync(plan, cancel);
        await CreateAsync(session, plan.Server.HasFailoverSlots, cancel);
    }

    public Task<bool> DropAsync(CancellationToken cancel) =>
        database.WithSessionAsync(session => DropAsync(session, cancel), cancel);

    public async Task<bool> DropAsync(SqlSession session, CancellationToken cancel)
    {
        const string Published = "select 1 from pg_publication where pubname = $1 and pg_has_role(pubowner, 'usage')";
        const string Drop =
            "select 1, pg_drop_replication_slot(slot_name)::text from pg_replication_slots where slot_name = $1";
        bool published = await session.ExistsAsync(Statement.Of(Published, name), cancel);
        bool kept = await session.ExistsAsync(Statement.Of(Drop, name), cancel);
        if (published)
            await session.ExecuteAsync($"drop publication {database.Quote(name)}", cancel);
        return published || kept;
    }

    /// <summary>
    /// Creates the slot. The server first waits until every open transaction has ended. The engine's short
    /// lock_timeout is lifted, because on a busy server each retry would meet new transactions.
    /// </summary>
    /// <param name="failsOver">Whether standbys keep a copy of the slot, so that it survives a failover.</param>
    private Task<int> CreateAsync(SqlSession session, bool failsOver, CancellationToken cancel) =>
        session.ExecuteAsync(
            Statement.Of(
                $"select {LockTimeouts.Restore}, pg_create_logical_replication_slot($1, 'pgoutput'{(failsOver ? ", failover => true" : "")})::text",
                name
            ),
            cancel
        );

    private static string Readable(string text, int length) =>
        string.Concat(
            text.ToLowerInvariant().Select(letter => char.IsAsciiLetterOrDigit(letter) ? letter : '_').Take(length)
        );

    private static string SuffixOf(string?[] parts) => $"_{Digest.Of(parts)[..(SuffixLength - 1)]}";

    /// <summary>
    /// Runs a query that uses <see cref="CurrentPosition"/>, with NULL in its place if the server withholds it.
    /// </summary>
    private static async Task<List<T>> QueryWithPositionAsync<T>(
        PostgresDatabase database,
        Statement query,
        CancellationToken cancel
    )
    {
        try
        {
            return await database.QueryAsync<T>(query, cancel);
        }
        catch (SyncException error) when (PostgresErrors.IsUnavailable(error))
        {
            string text = query.Text.Replace(CurrentPosition, "null::pg_lsn");
            return await database.QueryAsync<T>(query with { Text = text }, cancel);
        }
    }
}

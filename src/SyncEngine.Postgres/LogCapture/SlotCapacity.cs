using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>A server's replication slots and WAL senders, against what a project's domains need of them.</summary>
/// <param name="Missing">The names of the project's slots that have yet to be created.</param>
/// <param name="FreeSenders">The senders that are free or that read one of the project's slots.</param>
/// <param name="KeepsAnySize">Whether <c>max_slot_wal_keep_size</c> has no limit.</param>
internal sealed record SlotCapacity(string[] Missing, long FreeSlots, long FreeSenders, bool KeepsAnySize)
{
    /// <summary>What <c>pg_basebackup</c> takes with its default options.</summary>
    private const int BackupSlots = 1,
        BackupSenders = 2;

    private const string Query = """
        select array(select unnest($1) except select slot_name::text from pg_replication_slots) as missing,
            current_setting('max_replication_slots')::int - (select count(*) from pg_replication_slots) as freeSlots,
            current_setting('max_wal_senders')::int - (select count(*) from pg_stat_replication
                where pid not in (select active_pid from pg_replication_slots where active and slot_name = any($1))) as freeSenders,
            current_setting('max_slot_wal_keep_size') = '-1' as keepsAnySize
        """;

    /// <inheritdoc cref="IDatabase.CheckLogCapacityAsync"/>
    public static async Task CheckAsync(
        PostgresDatabase database,
        LogUser domain,
        IEnumerable<LogUser> all,
        Place place,
        Problems problems,
        CancellationToken cancel
    )
    {
        string[] slots = [.. all.Append(domain).Select(SlotOf).Distinct()];
        var row = await database.QueryOneAsync<(string[] Missing, long Slots, long Senders, bool KeepsAnySize)>(
            Statement.Of(Query, [slots]),
            cancel
        );
        new SlotCapacity(row.Missing, row.Slots, row.Senders, row.KeepsAnySize).Check(
            SlotOf(domain),
            slots.Length,
            database.Slots.IsShared,
            place,
            problems
        );

        string SlotOf(LogUser user) =>
            database.Slots.IsShared ? database.Slots.SharedName(user.Publication) : database.Slots.OwnName(user.Domain);
    }

    /// <param name="needed">How many slots the project needs in all. Under <c>serve</c>, each needs a sender too.</param>
    public void Check(string slot, int needed, bool isShared, Place place, Problems problems)
    {
        string fix =
            (
                isShared || needed == 1
                    ? "Raise"
                    : "Set \"SharedSlot\": true on the connection, so that its domains need only one of each. Or raise"
            ) + " max_replication_slots and max_wal_senders, and restart the server.";
        string counts = FormattableString.Invariant(
            $"The domains on this connection need {Missing.Length} more replication slots and {needed} WAL senders, and the server has {FreeSlots} and {FreeSenders} for them."
        );
        if (Missing.Length > FreeSlots && Missing.Contains(slot))
            problems.Error(MessageCode.TooFewSlots, place, counts, fix);
        else if (Missing.Length > FreeSlots || needed > FreeSenders)
            problems.Warn(MessageCode.TooFewSlots, place, counts, fix);
        else if (Missing.Length + BackupSlots > FreeSlots || needed + BackupSenders > FreeSenders)
            problems.Warn(MessageCode.TooFewSlots, place, $"{counts} That leaves too few for pg_basebackup.", fix);

        if (KeepsAnySize)
            problems.Warn(
                MessageCode.UnlimitedSlots,
                place,
                "max_slot_wal_keep_size has no limit, so the log fills the server's disk if the engine stops for long.",
                "Set it to what the disk can spare, such as 50GB. Past that size the slot is lost, and the next run does a refresh."
            );
    }
}

using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Telemetry;

namespace SyncEngine.Binding;

/// <summary>Collects a domain's coverage gaps, and holds the message and the fix for each kind of gap.</summary>
/// <param name="obstacles">For each table that log capture cannot follow, the reason and the fix.</param>
internal sealed class CoverageGapList(SourceDefinition source, IReadOnlyDictionary<string, string> obstacles)
{
    private const string Audit = "An \"audit\" in source.json finds and repairs such differences within its period.";

    private readonly List<CoverageGap> _gaps = [];
    private readonly OrderedDictionary<string, int> _unseenDeletes = [];

    private bool ReadsLog => source.Capture == Capture.Log;

    /// <summary>
    /// The gap for source tables that a database copy leaves out. It is reported even with an audit, which compares
    /// only the listed tables.
    /// </summary>
    public static IEnumerable<CoverageGap> OfUnlisted(IReadOnlyList<string> tables)
    {
        const string Fix = "Add each to \"tables\" in source.json and target.json, or to \"all_tables_except\".";
        string message = $"The source has tables that are not copied: {string.Join(", ", tables)}.";
        return tables.Count == 0
            ? []
            : [new(0, message, Fix) { Code = MessageCode.TablesNotCopied, MissesEntities = true }];
    }

    public void AddUnseen(SourceTable entry, BaseTable table, bool isRepeated, bool missesEntities)
    {
        string message =
            missesEntities ? $"New and changed rows of {table.Name} are not seen, so whole entities can be missed."
            : isRepeated
                ? $"{entry.Name} reads {table.Name} more than once, and its changes are followed for one of those roles at most."
            : $"Changes to {table.Name}, which {entry.Name} reads, are not seen.";
        Add(
            MessageCode.ChangesNotSeen,
            entry,
            message,
            obstacles.GetValueOrDefault(table.Name) ?? FixFor(entry.Entry, isRepeated),
            missesEntities
        );
    }

    public void AddUnseenDeletes(SourceTable entry, BaseTable table)
    {
        if (obstacles.GetValueOrDefault(table.Name) is { } obstacle)
            Add(MessageCode.DeletesNotSeen, entry, $"Deletes from {table.Name} are not seen.", obstacle);
        else
            _unseenDeletes.TryAdd(table.Name, entry.Ordinal);
    }

    public void AddUnstampedUpdates(SourceTable entry, BaseTable table) =>
        Add(
            MessageCode.ChangesNotSeen,
            entry,
            $"A foreign key's ON DELETE SET changes rows of {table.Name}, but does not set their stamp.",
            "Set the stamp in a trigger."
        );

    public void AddUnseenMoves(SourceTable entry, BaseTable table) =>
        Add(
            MessageCode.DeletesNotSeen,
            entry,
            $"If a row of {table.Name} moves to another entity, the old entity is not loaded again.",
            "Have the trigger write the old key on UPDATE too."
        );

    public void AddCrossing(SourceTable entry) =>
        Add(
            MessageCode.QueryCrossesEntities,
            entry,
            $"{entry.Name} has a window, a DISTINCT ON, a GROUP BY or a LIMIT that may reach across entities, so a change to one entity can change others, which are not loaded again.",
            "Partition or group by every column of the key, and put a row limit in a subquery that is joined by the key."
        );

    public void AddLimitedChanges(SourceTable entry) =>
        Add(
            MessageCode.ChangesNotSeen,
            entry,
            $"{entry.Name} has a row limit, so the changes beyond it are not seen.",
            "Remove the limit: the engine loads changes in batches."
        );

    public void AddVolatile(SourceTable entry, string function) =>
        Add(
            MessageCode.QueryUsesClock,
            entry,
            $"{entry.Name} calls {function}, which is not immutable, so its rows may change while no table does.",
            "Store the value in a column, or declare the function IMMUTABLE if it is."
        );

    public void AddHidden(SourceTable entry, BaseTable table, string function) =>
        Add(
            MessageCode.ChangesNotSeen,
            entry,
            $"Changes to {table.Name}, which the function {function} reads for {entry.Name}, are not seen.",
            FollowOther
        );

    public void AddClock(SourceTable entry, string word) =>
        Add(
            MessageCode.QueryUsesClock,
            entry,
            $"{entry.Name} uses {word}, so its rows change while no table does.",
            "Sync the time itself, and compare it when reading the target."
        );

    public void AddCondition(SourceTable entry) =>
        Add(
            MessageCode.DeletesNotSeen,
            entry,
            $"If a row stops meeting the condition of {entry.Name}, it is not removed from the target.",
            "Move the condition into the entry's \"where\"."
        );

    public List<CoverageGap> ToList()
    {
        List<CoverageGap> gaps = [.. _gaps.Distinct()];
        if (_unseenDeletes.Count > 0)
            gaps.Add(
                new(
                    _unseenDeletes.GetAt(0).Value,
                    $"Deletes from {string.Join(", ", _unseenDeletes.Keys)} are not seen, because a deleted row has no stamp. The same holds for a row that moves to another entity.",
                    $"{(ReadsLog ? "Name them in \"watch\"" : "Use \"capture\": \"log\" on PostgreSQL")}, or have a trigger write each old key to a \"changes\" entry's table. {Audit}"
                )
                {
                    Code = MessageCode.DeletesNotSeen,
                }
            );
        return gaps;
    }

    private string FollowOther =>
        ReadsLog
            ? "Name it in the entry's \"watch\", with \"keys\" if it lacks the key."
            : "Read it through a linked entry with a \"changed_column\", or add a \"changes\" query.";

    private void Add(MessageCode code, SourceTable entry, string message, string fix, bool missesEntities = false) =>
        _gaps.Add(new(entry.Ordinal, message, $"{fix} {Audit}") { Code = code, MissesEntities = missesEntities });

    private string FixFor(SourceEntry entry, bool isRepeated) =>
        entry switch
        {
            { Type: QueryType.Staging } =>
                "Changes to a staging entry are not looked for. Set its \"query_type\" to \"extract\".",
            { Type: QueryType.Lookup } =>
                $"In place of the lookup, link it with \"parent\" and \"on\"{(ReadsLog ? "" : ", and give it a \"changed_column\"")}.",
            _ when isRepeated => "Give each role a linked entry of its own.",
            { CanBePolled: false } when !ReadsLog =>
                "Give the entry a \"changed_column\", or use \"capture\": \"log\" on PostgreSQL.",
            _ => FollowOther,
        };
}

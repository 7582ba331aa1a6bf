using SyncEngine.Domains;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// Finds reasons why polling a <c>changed_column</c> could miss changes, so that the user can be warned.
/// </summary>
internal static class StampChecks
{
    /// <summary>As seconds since 1970 this range is the years 2001 to 5138. As milliseconds it ends in 1973.</summary>
    private const string LikeSeconds = "between 1000000000 and 100000000000";

    /// <summary>
    /// Names the first polled stamp that has no time zone; null if there is none. The engine does not know which column
    /// an <c>incremental_dt</c> filter compares, so every date or timestamp column that the filter mentions counts.
    /// </summary>
    public static string? FindZoneless(IEnumerable<EntryQuery?> queries, SourceDefinition definition) =>
        (
            from query in queries.OfType<EntryQuery>()
            where
                query.Entry.ChangedUnit is null
                && (!definition.IsLogged(query.Entry) || query.Entry.Discovered is not null)
            from column in query.Columns
            where column == query.Stamp || query.ChangeFilter?.Mentions(column.Name) == true
            where column.Type.Kind is ValueKind.Timestamp or ValueKind.Date
            select $"{query.Entry.Name}.{column.Name}"
        ).FirstOrDefault();

    /// <summary>
    /// Warns of each stamp that is declared in milliseconds and seems to count seconds. Such a stamp is earlier than
    /// every watermark, so no change would be found.
    /// </summary>
    public static async Task<List<CodedMessage>> CheckUnitsAsync(
        SqlDatabase database,
        IEnumerable<EntryQuery> queries,
        CancellationToken cancel
    )
    {
        List<CodedMessage> warnings = [];
        foreach (EntryQuery query in queries)
        {
            if (query is not { Entry.ChangedUnit: StampUnit.Milliseconds, Stamp: { } stamp })
                continue;

            var binds = new BindList(database.Dialect);
            string latest = $"select max(q.{database.Quote(stamp.Name)}) as latest from {query.Relation(binds)} q";
            Statement inSeconds = binds.For($"select 1 from ({latest}) m where latest {LikeSeconds}");
            if (await database.QueryAsync<long>(inSeconds, cancel) is [_])
                warnings.Add(
                    new CodedMessage(
                        MessageCode.InvalidStamp,
                        $"{query.Entry.Name}.{stamp.Name} seems to count seconds, so no change would be found. Set \"changed_unit\": \"seconds\"."
                    )
                );
        }

        return warnings;
    }

    /// <summary>
    /// The warning for polled tables in another database, whose open transactions cannot hold the watermark back.
    /// </summary>
    public static CodedMessage ForeignTableWarning(IEnumerable<string> tables) =>
        new CodedMessage(
            MessageCode.OpenTransactionsHidden,
            $"The rows of {string.Join(", ", tables)} are in another database, whose open transactions cannot be seen, "
                + "so only \"overlap\" covers a transaction that commits late. "
                + "Connect to that database, or set \"overlap\" above its longest transaction."
        );
}

using SyncEngine.Connections;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;

namespace SyncEngine.Sql.Control;

/// <summary>Writes out the control tables and their grants, for a DBA to run.</summary>
internal static class ControlDdl
{
    private static readonly ILookup<string, string> NoTables = Array.Empty<string>().ToLookup(name => name);

    /// <summary>Tables that are there in part, as another engine's are, are completed. Otherwise it is the whole DDL.</summary>
    public static async Task<ControlScript> WriteAsync(SqlDatabase database, CancellationToken cancel)
    {
        (ILookup<string, string> existing, string? warning) = (NoTables, null);
        try
        {
            if (database.Exists)
                existing = await database.WithSessionAsync(
                    session => ControlSchema.ListColumnsAsync(session, cancel),
                    cancel
                );
        }
        catch (SyncException error)
        {
            warning = $"{error.Message} This DDL assumes that none of the tables exists.";
        }

        if (ControlSchema.StepsFrom(existing, database.Dialect).All(step => step.IsExtra))
            existing = NoTables;

        IEnumerable<string> tables = ControlSchema.Tables(database.Dialect).Select(table => table.Name);
        return new(
            database.Name,
            [
                .. database.EnterControlHome(),
                .. ControlSchema.StepsFrom(existing, database.Dialect).Select(step => step.Text),
                .. database.GrantControl(tables),
            ],
            warning
        );
    }
}

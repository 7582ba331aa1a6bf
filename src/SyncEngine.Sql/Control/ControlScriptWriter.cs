using SyncEngine.Connections;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Telemetry;

namespace SyncEngine.Sql.Control;

/// <summary>Writes the script that creates the control tables and grants access to them, for a DBA to run.</summary>
internal static class ControlScriptWriter
{
    private static readonly ILookup<string, string> NoTables = Array.Empty<string>().ToLookup(name => name);

    /// <summary>
    /// If some tables or columns are missing, as after SPAR, the script adds only those. If the tables are complete or
    /// absent, it has the whole DDL.
    /// </summary>
    public static async Task<ControlScript> WriteAsync(SqlDatabase database, CancellationToken cancel)
    {
        (ILookup<string, string> existing, CodedMessage? warning) = (NoTables, null);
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
            warning = new CodedMessage(
                MessageCode.CheckIncomplete,
                $"{error.Message} This DDL assumes that none of the tables exists."
            );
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

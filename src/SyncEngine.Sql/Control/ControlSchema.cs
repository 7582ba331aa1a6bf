using System.Globalization;
using SyncEngine.Connections;
using SyncEngine.Faults;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Legacy;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Control;

/// <summary>The definition of one control table.</summary>
internal sealed record ControlTable(
    string Name,
    string Indexed,
    (string Name, string Type)[] Columns,
    string Constraint = ""
)
{
    public string Create =>
        $"create table {Name} ({string.Join(", ", Columns.Select(column => $"{column.Name} {column.Type}"))}{Constraint})";

    public string Add((string Name, string Type) column) => $"alter table {Name} add {column.Name} {column.Type}";
}

/// <summary>
/// Creates the control tables, or brings them up to date. Not every database can roll DDL back, so each step is safe to
/// repeat, and the format version is stored last.
/// </summary>
internal sealed class ControlSchema(SqlDatabase database, SqlSession session, ControlSql sql, CancellationToken cancel)
{
    public const int Format = 1;

    /// <summary>
    /// The domain name of the engine's own state rows, such as the format version. No real domain can have it.
    /// </summary>
    public const string EngineDomain = "/";
    public const string FormatName = "format";

    /// <summary>A warning about the tables that were just created, such as that a publication includes them.</summary>
    public CodedMessage? Warning { get; private set; }

    public static IReadOnlyList<ControlTable> Tables(SqlDialect dialect)
    {
        SqlDdl ddl = dialect.Ddl;
        (string name, string text, string time) = (ddl.NameType, ddl.TextType, ddl.TimeType);
        string number = ddl.Declare(ColumnType.Integer);
        return
        [
            new(
                "data_sync_state",
                "",
                [("domain", name), ("state_name", name), ("state_value", text)],
                ", primary key (domain, state_name)"
            ),
            new(
                "data_sync_queue",
                "domain, queue_name, item_id",
                [("domain", name), ("queue_name", name), ("item_id", name), ("selectors", ddl.Declare(ddl.LongText))]
            ),
            new(
                "data_sync_error",
                "entity_id",
                [
                    ("data_sync_id", number),
                    ("entity_name", name),
                    ("entity_id", text),
                    ("error_message", text),
                    ("first_dt", time),
                    ("last_dt", time),
                    ("attempts", number),
                ]
            ),
            new(
                "data_sync_control",
                "domain, data_sync_id",
                [
                    ("data_sync_id", number),
                    ("domain", name),
                    ("status", name),
                    ("start_dt", time),
                    ("end_dt", time),
                    ("kind", name),
                    ("written", number),
                    ("deleted", number),
                    ("failed", number),
                    ("message", text),
                    ("lock_name", name),
                ]
            ),
        ];
    }

    /// <summary>
    /// The statements that create the missing tables and columns. An extra statement, such as CREATE INDEX, may fail
    /// because it has run before.
    /// </summary>
    /// <param name="existing">The columns of each control table that exists.</param>
    public static IEnumerable<(string Text, bool IsExtra)> StepsFrom(
        ILookup<string, string> existing,
        SqlDialect dialect
    )
    {
        if (SparControlState.WidenEntityId(existing, dialect) is { } widen)
            yield return (widen, false);

        foreach (ControlTable table in Tables(dialect))
        {
            IEnumerable<string> added = table
                .Columns.Where(column => !existing[table.Name].Contains(column.Name))
                .Select(table.Add);
            foreach (string statement in existing.Contains(table.Name) ? added : [table.Create])
                yield return (statement, false);
            foreach (
                string statement in table.Indexed == "" ? [] : dialect.Ddl.ControlExtras(table.Name, table.Indexed)
            )
                yield return (statement, true);
        }
    }

    /// <summary>The columns of each control table that exists, all in lower case.</summary>
    public static async Task<ILookup<string, string>> ListColumnsAsync(SqlSession session, CancellationToken cancel)
    {
        Statement query = session.Database.Catalog.ControlColumns;
        var columns = await session.QueryAsync<(string Table, string Name)>(query, cancel);
        return columns.ToLookup(column => column.Table.ToLowerInvariant(), column => column.Name.ToLowerInvariant());
    }

    /// <exception cref="SyncException">A newer version of the engine wrote the tables.</exception>
    public async Task<bool> IsCurrentAsync()
    {
        ILookup<string, string> existing = await ListColumnsAsync(session, cancel);
        if (!existing.Contains("data_sync_state"))
            return false;

        var entries = await session.QueryAsync<(string Name, string? Value)>(
            Statement.Of(sql.ReadState, EngineDomain),
            cancel
        );
        string? format = entries.Find(entry => entry.Name == FormatName).Value;
        if (
            format is not null
            && !(int.TryParse(format, CultureInfo.InvariantCulture, out int stored) && stored <= Format)
        )
            throw new SyncException(
                Fault.Fatal,
                MessageCode.ControlTablesTooNew,
                $"{database.Name}: the control tables have format {format}, and this version knows only {Format}. Upgrade SyncEngine."
            );
        return format is not null
            && Tables(database.Dialect)
                .All(table => table.Columns.All(column => existing[table.Name].Contains(column.Name)));
    }

    public async Task EnsureAsync()
    {
        if (await IsCurrentAsync())
            return;

        Func<Task> unlock = await LockAsync();
        try
        {
            if (!await IsCurrentAsync())
                await MigrateAsync();
        }
        catch (SyncException error) when (error.Fault == Fault.Denied)
        {
            throw new SyncException(
                Fault.Denied,
                $"The control tables cannot be created: {error.Message} `syncengine control ddl` prints them for a DBA, and `syncengine check` the GRANT; or keep them elsewhere, with Sync:Control."
            );
        }
        finally
        {
            await session.EndAsync();
            await unlock();
        }
    }

    private async Task<Func<Task>> LockAsync()
    {
        TimeProvider time = database.Context.Time;
        for (
            long started = time.GetTimestamp();
            time.GetElapsedTime(started) < database.Context.Settings.Timeout;
            await Task.Delay(TimeSpan.FromMilliseconds(50), time, cancel)
        )
        {
            if (await database.TryLockAsync(session, "control tables", shared: false, cancel) is { } unlock)
                return unlock;
        }

        throw new SyncException(
            Fault.Fatal,
            MessageCode.ControlTablesUnusable,
            $"{database.Name}: another process has been creating the control tables for too long."
        );
    }

    private async Task MigrateAsync()
    {
        ILookup<string, string> existing = await ListColumnsAsync(session, cancel);
        if (!Tables(database.Dialect).All(table => existing.Contains(table.Name)))
        {
            NewTableRisk? risk = await database.FindRiskAsync(session, cancel);
            Warning = risk is null
                ? null
                : new(MessageCode.ControlTablesPublished, risk.Describe("the control tables", "Sync:Control"));
            if (risk is { HaltsSubscriber: true })
                throw new SyncException(Fault.Fatal, MessageCode.ControlTablesPublished, Warning!.Text);
        }

        await database.PrepareControlHomeAsync(session, cancel);
        if (existing.Contains("data_sync_state"))
            await session.ExecuteAsync(Statement.Of(sql.DeleteState, EngineDomain, FormatName), cancel);

        // If the error table was dropped, the entities that awaited a retry are unknown. Deleting the state makes every
        // domain load everything again.
        if (existing.Contains("data_sync_state") && !existing.Contains("data_sync_error"))
            await session.ExecuteAsync(sql.DeleteAllState, cancel);
        List<(string Text, bool IsExtra)> steps = [.. StepsFrom(existing, database.Dialect)];
        bool isMadeBeforehand = steps.TrueForAll(step => step.IsExtra);
        bool isDone =
            existing.Count == 0 && database.SendsBatches && await TryAtOnceAsync(steps.Select(step => step.Text));
        foreach ((string text, bool isExtra) in isDone ? [] : steps)
            await (isExtra ? ExecuteUnlessDoneAsync(text, isMadeBeforehand) : session.ExecuteAsync(text, cancel));

        await session.BeginAsync(snapshot: false, cancel);
        await SparControlState.TakeOverAsync(session, sql, cancel);
        await session.ExecuteAsync(
            Statement.Of(sql.InsertState, EngineDomain, FormatName, Format.ToString(CultureInfo.InvariantCulture)),
            cancel
        );
        await session.CommitAsync(cancel);
    }

    private async Task<bool> TryAtOnceAsync(IEnumerable<string> statements)
    {
        try
        {
            await session.SendAsync([.. statements.Select(text => new BatchedQuery(Statement.Of(text)))], cancel);
            return true;
        }
        catch (SyncException error) when (error.Fault == Fault.Invalid)
        {
            return false;
        }
    }

    private async Task ExecuteUnlessDoneAsync(string statement, bool mayBeDenied)
    {
        try
        {
            await session.ExecuteAsync(statement, cancel);
        }
        catch (SyncException error) when (error.Fault == Fault.Invalid || (mayBeDenied && error.Fault == Fault.Denied))
        { }
    }
}

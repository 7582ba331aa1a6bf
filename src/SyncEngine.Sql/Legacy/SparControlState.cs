using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Control;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Legacy;

/// <summary>
/// The watermark and the pending errors that SPAR, the engine that this one replaces, left in its control tables.
/// SPAR's runs have no domain, and its errors have no count of attempts.
/// </summary>
/// <param name="Start">When SPAR's last completed run began.</param>
/// <param name="Domains">The domains that take that time as their watermark.</param>
/// <param name="Errors">The failed entities, by domain.</param>
internal sealed record SparControlState(
    string? Start,
    IReadOnlyList<string> Domains,
    ILookup<string, ErrorRecord> Errors
)
{
    public const string CountOwnRuns = "select count(*) from data_sync_control where domain is not null";

    public const string LastStart = "select max(start_dt) from data_sync_control where lower(status) = 'completed'";

    public const string ListErrors =
        $"select data_sync_id, entity_name, entity_id from data_sync_error where {HasEntity}";

    public const string ListUnconvertedErrors = $"{ListErrors} and attempts is null";

    public const string DeleteUnconvertedErrors = $"delete from data_sync_error where {HasEntity} and attempts is null";

    public const string InsertConvertedError =
        "insert into data_sync_error (data_sync_id, entity_name, entity_id, attempts) values (@1, @2, @3, @4)";

    private const string HasEntity = "entity_name is not null and entity_id is not null";

    /// <summary>
    /// The statement that makes room for long entity ids in SPAR's error table; null if none is needed.
    /// </summary>
    /// <param name="existing">The columns of each control table that exists.</param>
    public static string? WidenEntityId(ILookup<string, string> existing, SqlDialect dialect) =>
        existing.Contains("data_sync_error") && !existing["data_sync_error"].Contains("attempts")
            ? dialect.Ddl.WidenControlColumn("data_sync_error", "entity_id")
            : null;

    /// <summary>Reads the state without changing the tables, for a command that may not write.</summary>
    /// <returns>Null unless the tables are still as SPAR left them.</returns>
    public static async Task<SparControlState?> PreviewAsync(SqlSession session, CancellationToken cancel)
    {
        ILookup<string, string> existing = await ControlSchema.ListColumnsAsync(session, cancel);
        bool hasTables = existing.Contains("data_sync_error") && existing.Contains("data_sync_control");
        return hasTables && !existing["data_sync_control"].Contains("domain")
            ? await ReadAsync(session, ListErrors, cancel)
            : null;
    }

    /// <summary>
    /// Converts SPAR's state to this engine's, unless this engine has already run. The caller must have added the new
    /// columns, and begun a transaction.
    /// </summary>
    public static async Task TakeOverAsync(SqlSession session, ControlSql sql, CancellationToken cancel)
    {
        if (await session.QueryOneAsync<long>(Statement.Of(CountOwnRuns), cancel) > 0)
            return;

        SparControlState state = await ReadAsync(session, ListUnconvertedErrors, cancel);
        foreach (string domain in state.Domains)
        {
            const string Name = StateEntries.InheritedName;
            await session.ExecuteAsync(Statement.Of(sql.DeleteState, domain, Name), cancel);
            await session.ExecuteAsync(Statement.Of(sql.InsertState, domain, Name, state.Start), cancel);
        }

        IEnumerable<object?[]> rows =
            from domain in state.Errors
            from error in domain
            select new object?[] { error.RunId, domain.Key, error.EntityId, error.Attempts };
        ColumnType[] types = [ColumnType.Integer, ColumnType.Text, ColumnType.Text, ColumnType.Integer];
        await session.ExecuteAsync(DeleteUnconvertedErrors, cancel);
        await session.ExecuteManyAsync(sql.Sql(InsertConvertedError), types, [.. rows], cancel);
    }

    private static async Task<SparControlState> ReadAsync(SqlSession session, string query, CancellationToken cancel)
    {
        DateTime? start = await session.QueryTimeAsync(Statement.Of(LastStart), cancel);
        var rows = await session.QueryAsync<(long? Run, string Domain, string Id)>(Statement.Of(query), cancel);
        IReadOnlyList<DomainFolder> domains =
            start is null && rows.Count == 0 ? [] : session.Database.Context.Domains();
        SyncSettings settings = session.Database.Context.Settings;

        // SPAR added a row for each failure. This engine keeps one row for each entity, with a count.
        var errors = rows.GroupBy(row => (Domain: settings.Qualify(DomainOf(row.Domain)), row.Id), row => row.Run ?? 0)
            .ToLookup(
                runs => runs.Key.Domain,
                runs => new ErrorRecord(runs.Key.Id, runs.Max(), null, runs.Count(), null, null)
            );
        return start is null
            ? new(null, [], errors)
            : new(ValueText.Format(start.Value), [.. domains.Select(domain => settings.Qualify(domain.Name))], errors);

        string DomainOf(string name) => domains.FirstOrDefault(domain => IsNamed(domain, name))?.Name ?? name;
    }

    private static bool IsNamed(DomainFolder domain, string name) =>
        name.Equals(domain.Name, StringComparison.OrdinalIgnoreCase)
        || name.Equals(Path.GetFileName(domain.Path), StringComparison.OrdinalIgnoreCase);
}

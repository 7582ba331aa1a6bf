using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Control;

/// <summary>What SPAR's engine left in its control tables, whose runs have no domain and whose errors have no count of attempts.</summary>
/// <param name="Start">When its last completed run began.</param>
/// <param name="Heirs">The domains that take that time as their watermark.</param>
internal sealed record Inheritance(string? Start, IReadOnlyList<string> Heirs, ILookup<string, ErrorRecord> Errors)
{
    /// <param name="listErrors">Gives each error's run, domain and id.</param>
    public static async Task<Inheritance> ReadAsync(
        SqlDatabase database,
        SqlSession session,
        ControlSql sql,
        string listErrors,
        CancellationToken cancel
    )
    {
        DateTime? start = await session.QueryTimeAsync(Statement.Of(sql.LastInheritedStart), cancel);
        var errors = await session.QueryAsync<(long? Run, string Domain, string Id)>(Statement.Of(listErrors), cancel);
        IReadOnlyList<DomainFolder> domains = start is null && errors.Count == 0 ? [] : database.Context.Domains();
        SyncSettings settings = database.Context.Settings;
        string DomainOf(string name) =>
            domains
                .FirstOrDefault(domain =>
                    new[] { domain.Name, Path.GetFileName(domain.Path) }.Contains(
                        name,
                        StringComparer.OrdinalIgnoreCase
                    )
                )
                ?.Name
            ?? name;

        // That engine added a row at each failure. Here an entity has one, which counts them.
        return new(
            start is null ? null : ValueText.Format(start.Value),
            start is null ? [] : [.. domains.Select(domain => settings.Qualify(domain.Name))],
            errors
                .GroupBy(row => (Domain: settings.Qualify(DomainOf(row.Domain)), row.Id))
                .ToLookup(
                    entity => entity.Key.Domain,
                    entity => new ErrorRecord(
                        entity.Key.Id,
                        entity.Max(row => row.Run ?? 0),
                        null,
                        entity.Count(),
                        null,
                        null
                    )
                )
        );
    }

    public async Task StoreAsync(SqlSession session, ControlSql sql, CancellationToken cancel)
    {
        foreach (string domain in Heirs)
        {
            await session.ExecuteAsync(Statement.Of(sql.DeleteState, domain, StateEntries.InheritedName), cancel);
            await session.ExecuteAsync(
                Statement.Of(sql.InsertState, domain, StateEntries.InheritedName, Start),
                cancel
            );
        }

        List<object?[]> rows =
        [
            .. Errors.SelectMany(domain =>
                domain.Select(error => new object?[] { error.RunId, domain.Key, error.EntityId, error.Attempts })
            ),
        ];
        await session.ExecuteAsync(sql.DeleteInheritedErrors, cancel);
        await session.ExecuteManyAsync(
            sql.InsertInheritedError,
            [ColumnType.Integer, ColumnType.Text, ColumnType.Text, ColumnType.Integer],
            rows,
            cancel
        );
    }
}

using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>
/// Creates the engine's own publication, and adds and drops tables so that it has exactly the watched ones.
/// </summary>
internal sealed class PublicationEditor(SqlSession session, string publication)
{
    private const string Drops = """
        select 'drop table only ' || prrelid::regclass::text from pg_publication_rel join pg_publication p on p.oid = prpubid
        where pubname = $1 and prrelid = any($2::oid[])
        """;

    private const string PublishGenerated = "(publish_generated_columns = stored)";

    private readonly string _name = session.Database.Quote(publication);

    /// <summary>
    /// Lists tables for a publication statement. ONLY keeps out inheriting tables that have not been checked.
    /// </summary>
    public static string ListOf(IEnumerable<CapturedTable> tables) =>
        string.Join(", ", tables.Select(table => $"ONLY {table.Sql}").Distinct());

    public static string CreateStatement(string quotedName, IEnumerable<CapturedTable> tables, LogServerInfo server) =>
        $"CREATE PUBLICATION {quotedName} FOR TABLE {ListOf(tables)}{OptionsFor(server)}";

    public async Task CreateAsync(PublicationPlan plan, CancellationToken cancel)
    {
        await session.ExecuteAsync($"create publication {_name}{OptionsFor(plan.Server)}", cancel);
        foreach (CapturedTable table in plan.Members)
            await AlterAsync($"add table only {table.Sql}", cancel);
    }

    /// <param name="published">The ids of the tables that the publication has now.</param>
    /// <param name="othersNeed">The ids of the tables that stay for other domains.</param>
    /// <returns>Whether the publication was altered.</returns>
    public async Task<bool> UpdateAsync(
        PublicationPlan plan,
        IReadOnlyCollection<string> published,
        IEnumerable<string> othersNeed,
        CancellationToken cancel
    )
    {
        List<string> changes = [];
        if (plan.Server.OmitsGenerated)
            changes.Add($"set {PublishGenerated}");
        foreach (CapturedTable table in plan.Members.ExceptBy(published, part => part.Id))
            changes.Add($"add table only {table.Sql}");
        foreach (string change in changes)
            await AlterAsync(change, cancel);

        IEnumerable<string> wanted = plan.Members.Select(part => part.Id).Concat(othersNeed.Except(plan.Harmful));
        return await DropTablesAsync([.. published.Except(wanted)], cancel) || changes.Count > 0;
    }

    /// <returns>Whether the publication was altered.</returns>
    public async Task<bool> DropTablesAsync(string[] ids, CancellationToken cancel)
    {
        List<string> changes =
            ids.Length == 0 ? [] : await session.QueryAsync<string>(Statement.Of(Drops, publication, ids), cancel);
        foreach (string change in changes)
            await AlterAsync(change, cancel);
        return changes.Count > 0;
    }

    private static string OptionsFor(LogServerInfo server) =>
        server.ChecksGeneratedIdentity ? $" WITH {PublishGenerated}" : "";

    /// <summary>
    /// Runs one change in a transaction of its own. It locks only one table, so it cannot deadlock with a migration.
    /// The engine's short lock_timeout is lifted, because autovacuum gives up a table only to a session that has waited
    /// for deadlock_timeout.
    /// </summary>
    private Task<int> AlterAsync(string change, CancellationToken cancel) =>
        session.ExecuteAsync($"select {LockTimeouts.Restore}; alter publication {_name} {change}", cancel);
}

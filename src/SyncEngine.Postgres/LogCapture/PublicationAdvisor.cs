using SyncEngine.Sql.Statements;

namespace SyncEngine.Postgres.LogCapture;

/// <summary>Words the statement with which the tables' owner publishes what the engine's role may not.</summary>
internal sealed class PublicationAdvisor(PostgresDatabase database, ReplicationSlot slot, PublicationPlan plan)
{
    private const string TablesOf =
        "select array(select prrelid::text from pg_publication_rel where prpubid = p.oid) from pg_publication p where pubname = $1";

    /// <summary>The name that is suggested for a new publication. It is the same for all domains that share a slot.</summary>
    private readonly string _usual = $"{slot.Name[..^ReplicationSlot.SuffixLength]}_tables";

    public async Task<string> AdviseAsync(List<CapturedTable> missing, CancellationToken cancel)
    {
        bool isGiven = !plan.IsOwn && plan.Server.PublishesAll is not null;

        // A publication that others may subscribe to must not be extended, because a subscriber stops with an error
        // when it receives changes for a table that it does not have.
        if (isGiven && (!plan.Server.HasOtherReaders || plan.Publication == _usual))
            return $"Have its owner run: {AddStatement(plan.Publication, missing)};";

        string name = plan.IsOwn || isGiven ? _usual : plan.Publication;
        List<CapturedTable> needed = [.. plan.Members, .. missing];
        string statement = PublicationEditor.CreateStatement(database.Quote(name), needed, plan.Server);
        if (name == plan.Publication)
            return $"Have the tables' owner run: {statement};";

        string setting = $"Set \"publication\": \"{name}\" in source.json";
        if (await database.QueryAsync<string[]>(Statement.Of(TablesOf, name), cancel) is [var published])
        {
            needed.RemoveAll(table => published.Contains(table.Id));
            statement = AddStatement(name, needed);
        }

        return needed.Count == 0 ? $"{setting}." : $"{setting}, and have the tables' owner run: {statement};";
    }

    private string AddStatement(string publication, List<CapturedTable> tables) =>
        $"ALTER PUBLICATION {database.Quote(publication)} ADD TABLE {PublicationEditor.ListOf(tables)}";
}

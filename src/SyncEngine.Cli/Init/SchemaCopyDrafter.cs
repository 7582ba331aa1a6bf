using System.Text.Json.Nodes;
using SyncEngine.Catalog;
using SyncEngine.Cli.Init.Guessing;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init;

/// <summary>Drafts the domain for <c>init --all</c>, which copies every table of a schema unchanged.</summary>
internal static class SchemaCopyDrafter
{
    /// <exception cref="ConfigurationException">No table is left to copy.</exception>
    public static async Task FillAsync(
        DomainDraft draft,
        SourceSchema schema,
        TableSelection exclude,
        IDatabase target,
        CancellationToken cancel
    )
    {
        ILookup<bool, TableInfo> byKey = schema
            .OwnTables.Where(table => !exclude.Contains(table))
            .ToLookup(table => table.RowKey.Count > 0);
        if (byKey[false].Any())
            draft.Notes.Add(
                $"NOT copied, since they have no primary key: {DomainDraft.JoinNames(byKey[false].Select(table => table.Name), int.MaxValue)}. Give each one, and add it to both files."
            );
        if (!byKey[true].Any())
            throw UsageError.Of(
                "--all",
                "The source's schema has no table with a primary key.",
                "Check the connection's database and Schema."
            );

        (JsonArray tables, List<string> secrets, bool allAreNew) = ([], [], true);
        foreach (TableInfo table in schema.InOrder([.. byKey[true]]))
        {
            IReadOnlyList<string> key = table.RowKey;
            Column[] copied =
            [
                .. table.Columns.Where(column => key.Contains(column.Name) || !exclude.Contains(table, column)),
            ];
            draft.AddEntry(table.Name, table, copied, isClosed: false, ColumnGuesses.StampOf(table));
            tables.Add(TargetTable(table.Name, table, key));
            secrets.AddRange(
                copied
                    .Where(column => SecretColumns.IsSecret(table, column))
                    .Select(column => $"{table.Name}.{column.Name}")
            );
            allAreNew &= await IsAbsentAsync(target, table, cancel);
        }

        if (secrets.Count > 0)
            draft.Notes.Add(
                $"Copied, though they look like secrets: {DomainDraft.JoinNames(secrets)}. --exclude table.column leaves one out."
            );
        draft.AllTablesExcept = [.. schema.OwnTables.Except(byKey[true]).Select(table => table.Name)];
        draft.Target["manage_tables"] = true;
        SetTables(draft, tables, deletes: true);
        if (!allAreNew)
            draft.Notes.Add(
                "Some of the tables exist in the target. A run overwrites their rows, and `verify --repair` deletes those that the source lacks."
            );
    }

    public static JsonObject TargetTable(string entry, TableInfo table, IReadOnlyList<string> key)
    {
        var json = new JsonObject
        {
            ["table_name"] = DomainDraft.QuoteIfDotted(table.Name),
            ["primary_key"] = DomainDraft.Names(key),
        };
        if (entry != table.Name || entry.Contains('.'))
            json["source"] = entry;
        return json;
    }

    /// <summary>
    /// Sets <c>tables</c> and <c>on_missing</c> in <c>target.json</c>. The tables are loaded in the order of the list.
    /// </summary>
    public static void SetTables(DomainDraft draft, JsonArray tables, bool deletes)
    {
        (draft.Target["on_missing"], draft.Target["tables"]) = (deletes ? "delete" : "keep", tables);
        if (!deletes)
            draft.Notes.Add(
                "Some target tables exist already, so nothing is ever deleted from them. Set \"on_missing\" to \"delete\" to change that."
            );
    }

    public static async Task<bool> IsAbsentAsync(ICatalog target, TableInfo table, CancellationToken cancel) =>
        !target.Exists
        || await target.ResolveTableAsync(new(null, table.Name), new Place("--to"), new Problems(), cancel) is null;
}

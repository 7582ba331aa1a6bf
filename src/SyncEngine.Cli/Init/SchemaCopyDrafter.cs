using System.Text.Json.Nodes;
using SyncEngine.Catalog;
using SyncEngine.Cli.Init.Guessing;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init;

/// <summary>Drafts the domain for <c>init --all</c>, which discovers the tables of a schema and copies them unchanged.</summary>
internal static class SchemaCopyDrafter
{
    /// <param name="allSchemas">Every schema of the source that has something to copy.</param>
    /// <exception cref="ConfigurationException">No table is left to copy.</exception>
    public static async Task FillAsync(
        DomainDraft draft,
        SourceSchema schema,
        IEnumerable<string> allSchemas,
        TableSelection exclude,
        IDatabase target,
        CancellationToken cancel
    )
    {
        List<TableInfo> tables = [.. schema.OwnTables.Where(table => !exclude.Contains(table))];
        if (tables.Count == 0)
            throw UsageError.Of(
                "--all",
                "The source's schema has no table to copy.",
                "Check the connection's database and Schema."
            );

        List<string> secrets = [];
        foreach (TableInfo table in tables)
        {
            Column[] copied = [.. table.Columns.Where(column => !exclude.Contains(table, column))];
            draft.AddEntry(
                table.Name,
                table,
                copied,
                isClosed: false,
                table.RowKey.Count > 0 ? ColumnGuesses.StampOf(table) : null
            );
            secrets.AddRange(
                copied
                    .Where(column => SensitiveColumns.IsSensitive(schema, table, column))
                    .Select(column => $"{table.Name}.{column.Name}")
            );
        }

        List<string> schemas = [.. schema.OwnTables.Select(table => table.Schema).OfType<string>().Distinct()];
        draft.Discover = [];
        if (schemas.Count > 0)
            draft.Discover["schemas"] = DomainDraft.List(schemas);
        draft.Discover["except"] = DomainDraft.List(schema.OwnTables.Except(tables).Select(DomainDraft.ReferenceTo));
        (draft.Target["manage_tables"], draft.Target["on_missing"]) = (true, "delete");

        Note(allSchemas.Except(schemas), names =>
            $"NOT copied: the schemas {names}. To copy one, add it to \"schemas\" in source.json."
        );
        Note(secrets, names =>
            $"Copied, though they look like secrets: {names}. --exclude table.column leaves one out, and \"mask\" in source.json hides its values."
        );
        Note(tables.Where(table => table.RowKey.Count == 0).Select(table => table.Name), names =>
            $"These tables have no key, so each run compares all their rows, and replaces a table that differs: {names}."
        );
        if (
            await tables
                .ToAsyncEnumerable()
                .AnyAsync(async (table, token) => !await IsAbsentAsync(target, table, token), cancel)
        )
            draft.Notes.Add(
                "Some of the tables exist in the target. A run overwrites their rows, and `verify --repair` deletes those that the source lacks."
            );

        void Note(IEnumerable<string> names, Func<string, string> text)
        {
            if (names.Any())
                draft.Notes.Add(text(string.Join(", ", names)));
        }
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

using System.Text.Json.Nodes;
using SyncEngine.Catalog;
using SyncEngine.Cli.Init.Guessing;
using SyncEngine.Domains;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init;

/// <summary>
/// The JSON files of a new domain while <c>init</c> builds them, and the notes on what the user still has to decide.
/// </summary>
internal sealed class DomainDraft(SourceSchema schema, string sourceConnection)
{
    private readonly List<(JsonObject Json, TableInfo Table, Column? Stamp)> _entries = [];

    public IReadOnlyList<string> LeadingColumns { get; set; } = [];

    /// <summary>False if the engine cannot read the log of this kind of database.</summary>
    public bool SupportsLogCapture { get; init; }

    /// <summary>For <c>init --all</c>: the setting <c>discover</c>. Only the entries that have settings are then written.</summary>
    public JsonObject? Discover { get; set; }

    public JsonObject Target { get; } = [];

    /// <summary>The contents of <c>search.json</c>, or null if the target is not an index.</summary>
    public JsonObject? Search { get; set; }

    public List<string> Notes { get; } = [];

    public IEnumerable<TableInfo> Tables => _entries.Select(entry => entry.Table).Distinct();

    public static JsonNode Names(IReadOnlyList<string> names) => names is [var only] ? only : List(names);

    public static JsonArray List(IEnumerable<string> names) => [.. names.Select(name => JsonValue.Create(name))];

    /// <summary>Joins names with commas for a message, and shortens a long list with "and 3 more".</summary>
    private static string JoinNames(IEnumerable<string> names, int most = 12) =>
        names.ToList() is var all && all.Count > most
            ? $"{string.Join(", ", all.Take(most))} and {all.Count - most} more"
            : string.Join(", ", all);

    public static string QuoteIfDotted(string name) => name.Contains('.') ? $"\"{name}\"" : name;

    public static string ReferenceTo(TableInfo table) =>
        table.Schema is null or "public"
            ? QuoteIfDotted(table.Name)
            : $"{QuoteIfDotted(table.Schema)}.{QuoteIfDotted(table.Name)}";

    /// <summary>Adds a table's entry to <c>source.json</c>.</summary>
    /// <param name="isClosed">
    /// True lists the shown columns under <c>columns</c>, so that a column added to the table later is not synced.
    /// False lists the others under <c>exclude</c>.
    /// </param>
    public JsonObject AddEntry(string name, TableInfo table, IReadOnlyList<Column> shown, bool isClosed, Column? stamp)
    {
        var json = new JsonObject { ["table"] = ReferenceTo(table) };
        if (name != table.Name || table.Name.Contains('.'))
            json.Insert(0, "name", name);
        if (isClosed)
            json["columns"] = List(shown.Select(column => column.Name));
        else if (table.Columns.Except(shown).ToList() is [_, ..] leftOut)
            json["exclude"] = List(leftOut.Select(column => column.Name));
        _entries.Add((json, table, stamp));
        return json;
    }

    public JsonObject Source(Capture capture, string? publication = null)
    {
        var json = new JsonObject { ["connection"] = sourceConnection };
        if (LeadingColumns.Count > 0)
            json["leading_column"] = Names(LeadingColumns);
        if (capture == Capture.Log)
            json["capture"] = "log";
        else
            json["schedule"] = FullyReadTables.Any() ? "0 * * * *" : "* * * * *";
        if (publication is not null)
            json["publication"] = publication;
        if (schema.KeepsUtc)
            json["time_zone"] = "UTC";

        json["audit"] = "24h";
        if (Discover is not null)
            json["discover"] = Discover.DeepClone();
        JsonNode[] entries =
        [
            .. _entries
                .Select(entry => WithStamp(entry.Json, capture == Capture.Poll ? entry.Stamp : null))
                .Where(entry => Discover is null || entry.Any(setting => setting.Key is not ("name" or "table"))),
        ];
        if (entries.Length > 0)
            json["tables"] = new JsonArray(entries);
        return json;
    }

    /// <summary>
    /// Notes for the user on which changes polling would miss, and which tables it would read in full.
    /// </summary>
    public IEnumerable<string> ExplainPolling()
    {
        string remedy = SupportsLogCapture ? " --capture log sees every change at once." : "";
        if (FullyReadTables.Any())
            yield return $"No column records the last change of {JoinNames(FullyReadTables)}, so each run reads all of {(FullyReadTables.Count() == 1 ? "it" : "those")}, and `serve` runs hourly.{remedy}";
        if (_entries.All(entry => entry.Stamp is null))
            yield break;

        string[] unstamped =
        [
            .. _entries
                .Where(entry => entry.Stamp is null)
                .Select(entry => entry.Table.Name)
                .Distinct()
                .Except(FullyReadTables),
        ];
        yield return $"Polling sees no deletes{(unstamped.Length == 0 ? "" : $", and no change to {JoinNames(unstamped)}")}. The daily audit finds those{(KeepsRows ? ", but removes no deleted row while \"on_missing\" is \"keep\"" : "")}.{remedy}";
    }

    private bool KeepsRows => (string?)Target["on_missing"] == "keep";

    public void NoteSoftDeletes(IEnumerable<TableInfo> tables)
    {
        foreach (TableInfo table in tables)
        {
            if (ColumnGuesses.SoftDeleteOf(table) is { } mark)
                Notes.Add(
                    $"Rows of {table.Name} that {mark.Name} marks as deleted are synced too. To leave them out, give its entry a \"where\"."
                );
        }
    }

    /// <summary>The unlinked tables that have no stamp, and so are read in full on every run.</summary>
    private IEnumerable<string> FullyReadTables =>
        _entries.Where(entry => entry.Stamp is null && entry.Json["parent"] is null).Select(entry => entry.Table.Name);

    private static JsonObject WithStamp(JsonObject entry, Column? stamp)
    {
        string[] order = ["name", "table", "parent", "on", "changed_column", "columns", "exclude"];
        JsonObject whole = entry.DeepClone().AsObject();
        if (stamp is not null)
            whole["changed_column"] = stamp.Name;
        return new(
            whole
                .OrderBy(setting => Array.IndexOf(order, setting.Key))
                .Select(setting => KeyValuePair.Create(setting.Key, setting.Value?.DeepClone()))
        );
    }
}

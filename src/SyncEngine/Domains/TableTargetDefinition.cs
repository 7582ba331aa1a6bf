using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Domains;

/// <summary>What happens to a target row that the source no longer has (<c>on_missing</c>).</summary>
internal enum OnMissing
{
    Keep,
    Delete,

    /// <summary>The row stays, and its <c>deleted_column</c> gets the time.</summary>
    Mark,
}

/// <summary>
/// How rows are written to a target table: by an upsert, or by separate updates and inserts, which need no unique
/// index.
/// </summary>
internal enum WriteMode
{
    Upsert,
    UpdateThenInsert,
}

/// <summary>SQL expressions that compute a target column's value on insert and on update.</summary>
internal sealed record ColumnExpressions(LocatedName Column, LocatedName? Insert, LocatedName? Update)
{
    public static ColumnExpressions Read(LocatedName column, ConfigNode node)
    {
        if (node.AsObject() is null)
            return new(column, null, null);

        var expressions = new ColumnExpressions(column, node["insert"]?.AsText(), node["update"]?.AsText());
        node.RejectUnknown();
        if (expressions is { Insert: null, Update: null })
            node.Error(
                "There is no expression here.",
                "Give \"insert\", \"update\" or both, as in { \"insert\": \"current_timestamp\" }."
            );
        return expressions;
    }
}

/// <summary>A target column or field, and the source column that fills it.</summary>
internal sealed record ColumnMapping(LocatedName Target, LocatedName Source)
{
    /// <summary>
    /// Reads an object of target and source names, or a list of columns that have the same name on both sides.
    /// </summary>
    public static IReadOnlyList<ColumnMapping>? ReadAll(ConfigNode? node) =>
        node is { IsObject: false }
            ? [.. node.AsTexts().DistinctBy(name => name.Text).Select(name => new ColumnMapping(name, name))]
            : node
                ?.AsMap()
                .Select(pair => pair.Value.AsText() is { } source ? new ColumnMapping(pair.Name, source) : null)
                .OfType<ColumnMapping>()
                .ToList();
}

/// <summary>The contents of a domain's <c>target.json</c>, which describes either an index or tables.</summary>
internal abstract record TargetDefinition(LocatedName Connection, Place Place)
{
    /// <param name="discovers">Whether <c>source.json</c> has <c>discover</c>, so that no table has to be listed.</param>
    public static TargetDefinition? Read(ConfigNode root, bool discovers = false)
    {
        LocatedName connection = root["connection"]?.AsText() ?? new("target", root.Place);
        TargetDefinition? target = root.AsMap()
            .Any(setting =>
                ConfigNode.SameSetting(setting.Name.Text, "index")
                || ConfigNode.SameSetting(setting.Name.Text, "document")
            )
            ? IndexTargetDefinition.Read(root, connection)
            : TableTargetDefinition.Read(root, connection, discovers);
        root.RejectUnknown();
        return target;
    }
}

/// <summary>
/// One item of <c>tables</c> in <c>target.json</c>: a table to write, and the source entry that fills it.
/// </summary>
internal sealed record TargetTable(
    LocatedName Name,
    string? Schema,
    LocatedName Source,
    IReadOnlyList<LocatedName> PrimaryKey,
    Place Place
)
{
    public int LoadingOrder { get; init; }

    /// <summary>Null loads every column that both sides have.</summary>
    public IReadOnlyList<ColumnMapping>? Columns { get; init; }

    public IReadOnlyList<LocatedName> InsertOnly { get; init; } = [];

    public WriteMode Write { get; init; }

    public IReadOnlyList<ColumnExpressions> Expressions { get; init; } = [];

    public IReadOnlyList<EmbeddingDefinition> Embeddings { get; init; } = [];

    /// <summary>A digest of the table's settings.</summary>
    public string Fingerprint { get; init; } = "";

    /// <summary>
    /// Null unless the <c>discover</c> setting generated this definition. After binding, only a generated definition can have an
    /// empty <see cref="PrimaryKey"/>.
    /// </summary>
    public DiscoveredTable? Discovered { get; init; }

    /// <summary>The source column that fills a target column.</summary>
    public LocatedName SourceOf(LocatedName column) =>
        Problems.Matches(column.Text, Columns ?? [], mapping => mapping.Target.Text) is [var mapping]
            ? mapping.Source
            : column;
}

/// <summary>The contents of a <c>target.json</c> that describes SQL tables.</summary>
/// <param name="Tables">In loading order.</param>
internal sealed record TableTargetDefinition(
    LocatedName Connection,
    Place Place,
    IReadOnlyList<LocatedName> LeadingColumns,
    OnMissing OnMissing,
    IReadOnlyList<TargetTable> Tables
) : TargetDefinition(Connection, Place)
{
    /// <summary>Whether the engine creates missing tables and columns, widens types and advances sequences.</summary>
    public bool ManagesTables { get; init; }

    /// <summary>Whether the source's plain indexes are built in the target once a table is loaded.</summary>
    public bool CopiesIndexes { get; init; }

    /// <summary>The column that holds the time at which a row was deleted. Null unless rows are marked.</summary>
    public LocatedName? DeletedColumn { get; init; }

    public static TableTargetDefinition Read(ConfigNode root, LocatedName connection, bool discovers)
    {
        ConfigNode? tables = discovers
            ? root["tables"]
            : root.Required("tables", """[{ "table_name": "orders", "primary_key": ["order_id"] }]""");
        if (!discovers && tables?.AsList() is [])
            tables.Error("The list is empty.", "Add a target table.");

        OnMissing onMissing = root["on_missing"]?.AsChoice<OnMissing>() ?? OnMissing.Keep;
        ConfigNode? deletedColumn = root["deleted_column"];
        if (onMissing != OnMissing.Mark)
            deletedColumn?.Error(
                "Only marked rows get a time of deletion.",
                "Set \"on_missing\" to \"mark\", or remove this."
            );

        bool managesTables = root["manage_tables"]?.AsBoolean() ?? false;
        bool copiesIndexes = root["copy_indexes"]?.AsBoolean() ?? false;
        if (copiesIndexes && !managesTables)
            root["copy_indexes"]!.Error(
                "The engine builds indexes only on tables that it manages.",
                "Add \"manage_tables\": true, or remove this."
            );

        return new TableTargetDefinition(
            connection,
            root.Place,
            root["leading_column"]?.AsTexts() ?? [],
            onMissing,
            [
                .. (tables?.AsList() ?? [])
                    .Select(node => node.AsObject() is { } table ? ReadTable(table, discovers) : null)
                    .OfType<TargetTable>()
                    .OrderBy(table => table.LoadingOrder),
            ]
        )
        {
            ManagesTables = managesTables,
            CopiesIndexes = copiesIndexes,
            DeletedColumn =
                onMissing == OnMissing.Mark ? deletedColumn?.AsText() ?? new("_deleted_at", root.Place) : null,
        };
    }

    /// <summary>
    /// Reports a table that is listed twice under <c>on_missing: delete</c>. Linked entries are exempt, since they may
    /// share a table (users as authors and as editors), and are checked when the domain is bound.
    /// </summary>
    public void RejectDuplicateTables(SourceDefinition source, Problems problems)
    {
        bool IsLinked(TargetTable table) =>
            Problems.Matches(table.Source.Text, source.Entries, entry => entry.Name) is [{ Link: not null }];
        IEnumerable<IGrouping<string, TargetTable>> duplicates = Tables
            .GroupBy(
                table => TableName.Parse(table.Name.Text, table.Schema).ToString(),
                StringComparer.OrdinalIgnoreCase
            )
            .Where(same => OnMissing != OnMissing.Keep && same.Count() > 1 && !same.All(IsLinked));
        foreach (IGrouping<string, TargetTable> same in duplicates)
            problems.Error(
                MessageCode.OldRowsCannotBeFound,
                same.Last().Place,
                $"{same.Key} is listed twice, so each entry would delete the other's rows.",
                "Fill it from one query, with UNION ALL."
            );
    }

    private static TargetTable? ReadTable(ConfigNode node, bool discovers)
    {
        LocatedName? name = node.Required("table_name", "\"orders\"")?.AsText();
        ConfigNode? key = discovers ? node["primary_key"] : node.Required("primary_key", """["order_id"]""");
        if (key?.AsList() is [])
            key.Error("The list is empty.", "Name the columns that identify a row.");

        LocatedName given = name ?? new("", node.Place);
        var table = new TargetTable(
            given,
            node["schema"]?.AsText()?.Text,
            node["source"]?.AsText() ?? (discovers ? given : given with { Text = given.Text.Split('.')[^1].Trim('"') }),
            key?.AsTexts() ?? [],
            node.Place
        )
        {
            Fingerprint = node.Fingerprint,
            LoadingOrder = node["loading_order"]?.AsInteger(int.MinValue, int.MaxValue) ?? int.MaxValue,
            Columns = ColumnMapping.ReadAll(node["columns"]),
            Embeddings = EmbeddingDefinition.ReadAll(node["embeddings"]),
            InsertOnly = node["insert_only"]?.AsTexts() ?? [],
            Write = node["write"]?.AsChoice<WriteMode>() ?? WriteMode.Upsert,
            Expressions =
            [
                .. (node["expressions"]?.AsMap() ?? []).Select(pair => ColumnExpressions.Read(pair.Name, pair.Value)),
            ],
        };
        node.RejectUnknown();
        return name is null || (table.PrimaryKey.Count == 0 && !discovers) ? null : table;
    }
}

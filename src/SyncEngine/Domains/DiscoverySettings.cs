using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Domains;

/// <summary>What happens to a column that is added to a discovered table (<c>new_columns</c>).</summary>
internal enum NewColumns
{
    /// <summary>It is copied, unless its name suggests a secret.</summary>
    Copy,

    /// <summary>It is held back until the domain's files name it.</summary>
    Hold,
}

/// <summary>The setting <c>discover</c>, which makes a domain copy the tables that the source's catalog lists.</summary>
/// <param name="Schemas">Patterns of schema names. Empty for the connection's own schema.</param>
/// <param name="Except">Patterns of the tables to leave out.</param>
internal sealed record DiscoverySettings(
    IReadOnlyList<LocatedName> Schemas,
    IReadOnlyList<LocatedName> Except,
    Place Place
)
{
    public NewColumns NewColumns { get; init; }

    /// <summary>Whether a pattern may match no table. If not, a new pattern that matches none is taken for a typo.</summary>
    public bool AllowsUnmatched { get; init; }

    public static DiscoverySettings? Read(ConfigNode? node)
    {
        if (node?.AsObject() is null)
            return null;

        var settings = new DiscoverySettings(
            node["schemas"]?.AsTexts() ?? [],
            node["except"]?.AsTexts() ?? [],
            node.Place
        )
        {
            NewColumns = node["new_columns"]?.AsChoice<NewColumns>() ?? NewColumns.Copy,
            AllowsUnmatched = node["allow_unmatched"]?.AsBoolean() ?? false,
        };
        node.RejectUnknown();
        return settings;
    }

    /// <summary>Reports the settings that cannot be combined with <c>discover</c>.</summary>
    public void Check(SourceDefinition source, TargetDefinition target, Problems problems)
    {
        const string OwnDomain = "Move it to a domain that lists its tables.";
        if (target is not TableTargetDefinition tables)
            Report(
                Place,
                "Discovered tables are copied to a database, and target.json describes an index.",
                "Remove \"discover\"."
            );
        else if (!tables.ManagesTables)
            Report(
                target.Place,
                "With \"discover\", the engine has to create and alter the target's tables.",
                "Add \"manage_tables\": true."
            );
        foreach (
            EmbeddingDefinition embedding in (target as TableTargetDefinition)?.Tables.SelectMany(table =>
                table.Embeddings
            ) ?? []
        )
            Report(
                embedding.Name.Place,
                $"The embedding \"{embedding.Name}\" cannot be combined with \"discover\".",
                "Move the table to a domain that lists its tables."
            );
        if (source.LeadingColumns is [var leading, ..])
            Report(leading.Place, "Each discovered table has its own key.", "Remove \"leading_column\".");
        if (source.AllTablesExcept is not null)
            Report(Place, "\"discover\" replaces \"all_tables_except\".", "Move those tables to \"except\".");
        foreach (SourceEntry entry in source.Entries)
        {
            if (entry is not { Table: not null, Type: QueryType.Extract, Link: null, Watch: [], Computed: [] })
                Report(
                    entry.Place,
                    "With \"discover\", an entry only has settings for a table. It cannot be a query, or have a link, a role, \"computed\" or a \"watch\".",
                    OwnDomain
                );
        }

        void Report(Place place, string message, string fix) =>
            problems.Error(MessageCode.InvalidSetting, place, message, fix);
    }
}

/// <summary>What discovery has found out about one table. The table's entry and its target table both refer to it.</summary>
/// <param name="Id">Stays the same when the table is renamed, and when other tables come and go.</param>
/// <param name="Name">The source's name for it, with its schema unless that is the connection's own.</param>
/// <param name="Target">Null if the target does not have the table yet.</param>
internal sealed record DiscoveredTable(int Id, string Name, TableInfo Source, TableName TargetName, TableInfo? Target)
{
    /// <summary>Grows whenever a column of the target has to be filled. A rename leaves it as it is.</summary>
    public int Revision { get; init; }
}

using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init;

/// <summary>The tables and columns (<c>table.column</c>) that <c>--include</c> or <c>--exclude</c> names.</summary>
internal sealed class TableSelection
{
    private readonly HashSet<(TableName Table, string? Column)> _named = [];

    /// <param name="root">The entity's root table, whose columns may be named without the table.</param>
    /// <exception cref="ConfigurationException">A name is unknown.</exception>
    public TableSelection(string option, IEnumerable<string> given, SourceSchema schema, TableInfo? root)
    {
        List<(string Text, TableName Table, string? Column)> known =
        [
            .. schema.Tables.SelectMany(table =>
                new[] { table.Name, table.FullName }.Select(text => (text, table.QualifiedName, (string?)null))
            ),
            .. schema.Tables.SelectMany(table =>
                table.Columns.Select(column =>
                    ($"{table.Name}.{column.Name}", table.QualifiedName, (string?)column.Name)
                )
            ),
            .. root?.Columns.Select(column => (column.Name, root.QualifiedName, (string?)column.Name)) ?? [],
        ];
        const StringSplitOptions Trimmed = StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries;
        foreach (string name in string.Join(',', given).Split(',', Trimmed))
        {
            if (Problems.Matches(name, known, item => item.Text) is not [var found, ..])
                throw UsageError.Of(
                    option,
                    $"\"{name}\" is neither a table nor a column.",
                    Problems.Suggest(name, known.Select(item => item.Text))
                );
            if (option == "--exclude" && schema[found.Table].RowKey.Contains(found.Column))
                throw UsageError.Of(
                    option,
                    $"\"{name}\" is part of its table's key.",
                    "Keep it, or exclude the table."
                );
            _named.Add((found.Table, found.Column));
        }
    }

    public IEnumerable<TableName> Tables => _named.Where(item => item.Column is null).Select(item => item.Table);

    public bool Contains(TableInfo table) => _named.Contains((table.QualifiedName, null));

    public bool Contains(TableInfo table, Column column) => _named.Contains((table.QualifiedName, column.Name));
}

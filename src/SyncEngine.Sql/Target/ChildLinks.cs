using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target;

/// <summary>A foreign key by which the target changes or deletes rows of its own accord.</summary>
/// <param name="Store">The id of the child's table.</param>
/// <param name="Query">Reads what identifies the children, by the keys of their parents.</param>
internal sealed record ChildLink(ForeignKey Key, TableMapping Parent, string Store, KeyedQuery Query)
{
    /// <summary>The referencing table. Null if it belongs to another pipeline or domain.</summary>
    public TableMapping? Child { get; init; }

    /// <summary>The referencing table, if another domain fills it.</summary>
    public OtherWriter? CoWriter { get; init; }

    /// <param name="parents">Each begins with its key.</param>
    /// <param name="take">Gets the position of the parent, and what identifies the child.</param>
    public Task ReadChildrenAsync(
        SqlSession session,
        IEnumerable<object?[]> parents,
        Action<int, object?[]> take,
        CancellationToken cancel
    )
    {
        return Query.ReadAsync(session, [.. parents.Select(row => row[..Parent.Key.Count])], Take, cancel);

        bool Take(int parent, object?[] row)
        {
            take(parent, Child?.Canonical(row, Child.Identifying) ?? row);
            return true;
        }
    }

    /// <summary>Names the entity of each child. Where the row does not carry its entity's key, the source is asked.</summary>
    public async Task<List<AffectedRow>> DescribeAsync(
        TableWriting writing,
        List<object?[]> children,
        CancellationToken cancel
    )
    {
        if (Child is null || children.Count == 0)
            return children.ConvertAll(row => new AffectedRow(Store, row));
        if (Child.Leading is { } leading && leading.All(Child.Identifying.Contains))
            return children.ConvertAll(row => new AffectedRow(Store, Child.Pick(leading, row)));

        IReadOnlyList<Key?> owners = await writing.Source.SearchAsync(Child, Child.Key, children, cancel);
        return [.. owners.Select(owner => new AffectedRow(Store, owner is { } key ? writing.Set.ValuesOf(key) : []))];
    }
}

/// <summary>Lists such keys from a feed's tables to those of its domain and its neighbours.</summary>
/// <param name="domainTables">Those of every feed of the domain.</param>
internal sealed class ChildLinks(TableWriting writing, IReadOnlyList<TargetTable> domainTables)
{
    private List<ChildLink>? _links;

    public async Task<List<ChildLink>> ListAsync(SqlSession session, CancellationToken cancel) =>
        _links ??= await ReadAsync(session, cancel);

    private async Task<List<ChildLink>> ReadAsync(SqlSession session, CancellationToken cancel)
    {
        List<ChildLink> links = [];
        foreach (ForeignKey key in await writing.Rules.ListForeignKeysAsync(session, cancel))
        {
            if (!(key.ActsOnDelete || key.ActsOnUpdate) || MappingOf(key.Parent) is not { } parent)
                continue;

            if (MappingOf(key.Child) is { } child)
                links.Add(Link(key, parent, child.Table, child.Identifying) with { Child = child });
            else if (await FindOtherAsync(session, key.Child, cancel) is var (table, identifying))
                links.Add(Link(key, parent, table, identifying));
            else
                links.AddRange(
                    from other in await writing.FindCoWritersAsync([key.Child.Name], cancel)
                    where other.Mapping.Table.Is(key.Child)
                    select Link(key, parent, other.Mapping.Table, [.. other.Mapping.Key]) with
                    {
                        CoWriter = other,
                    }
                );
        }

        return links;

        TableMapping? MappingOf(TableName name) => writing.Set.Tables.FirstOrDefault(mapping => mapping.Table.Is(name));
    }

    /// <summary>A table of another feed, and its key. Null if the domain does not write it.</summary>
    private async Task<(TableInfo, Column[])?> FindOtherAsync(
        SqlSession session,
        TableName name,
        CancellationToken cancel
    )
    {
        foreach (TargetTable other in domainTables)
        {
            var given = TableName.Parse(other.Name.Text, other.Schema);
            if (!given.Name.Equals(name.Name, StringComparison.OrdinalIgnoreCase))
                continue;

            IReadOnlyList<TableInfo> found = await writing.Database.Catalog.FindTablesAsync(session, given, cancel);
            if (found.FirstOrDefault(table => table.Is(name)) is { } table)
                return (table, [.. other.PrimaryKey.SelectMany(Matches)]);

            List<Column> Matches(LocatedName part) => Problems.Matches(part.Text, table.Columns, column => column.Name);
        }

        return null;
    }

    /// <summary>Reads some columns of the children, by the keys of their parents.</summary>
    private ChildLink Link(ForeignKey key, TableMapping parent, TableInfo child, Column[] read)
    {
        SqlDialect dialect = writing.Dialect;
        Column[] by = Renamed([.. parent.Key], "p");
        Column[] columns = Renamed(read, "c");
        string select = string.Join(", ", [.. Select("p", [.. parent.Key], by), .. Select("c", read, columns)]);
        string on = string.Join(
            " and ",
            key.ChildColumns.Zip(key.ParentColumns, (from, to) => $"c.{dialect.Quote(from)} = p.{dialect.Quote(to)}")
        );
        string joined = $"(select {select} from {parent.Table.Sql} p join {child.Sql} c on {on})";
        return new(key, parent, child.Id, new(dialect, joined, by, columns));

        static Column[] Renamed(Column[] columns, string prefix) =>
            [.. columns.Select((column, i) => column with { Name = FormattableString.Invariant($"{prefix}{i}") })];

        IEnumerable<string> Select(string alias, Column[] from, Column[] to) =>
            from.Zip(to, (column, named) => $"{alias}.{dialect.Quote(column.Name)} as {dialect.Quote(named.Name)}");
    }
}

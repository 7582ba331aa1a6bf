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
/// <param name="Child">Null for a table of another feed or domain.</param>
/// <param name="Store">The id of the child's table.</param>
/// <param name="Query">Reads what identifies the children, by the keys of their parents.</param>
internal sealed record ChildLink(
    ForeignKey Key,
    TableMapping Parent,
    TableMapping? Child,
    string Store,
    KeyedQuery Query
)
{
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

        IReadOnlyList<Key?> owners = await writing.Source.FindOwnersAsync(Child, children, cancel);
        return [.. owners.Select(owner => new AffectedRow(Store, owner is { } key ? writing.Set.ValuesOf(key) : []))];
    }
}

/// <summary>Lists such keys from a feed's tables to those of its domain and its neighbours.</summary>
/// <param name="domainTables">Those of every feed of the domain.</param>
internal sealed class ChildLinks(
    SqlDatabase database,
    TableSet set,
    IReadOnlyList<TargetTable> domainTables,
    OtherWriters others,
    TableRules rules
)
{
    private List<ChildLink>? _links;

    public async Task<List<ChildLink>> ListAsync(SqlSession session, CancellationToken cancel) =>
        _links ??= await ReadAsync(session, cancel);

    private async Task<List<ChildLink>> ReadAsync(SqlSession session, CancellationToken cancel)
    {
        List<ChildLink> links = [];
        foreach (
            ForeignKey key in (await rules.ListForeignKeysAsync(session, cancel)).Where(key =>
                key.ActsOnDelete || key.ActsOnUpdate
            )
        )
        {
            if (MappingOf(key.Parent) is not { } parent)
                continue;

            if (MappingOf(key.Child) is { } child)
                links.Add(new(key, parent, child, child.Table.Id, Join(key, parent, child.Table, child.Identifying)));
            else if (await FindOtherAsync(session, key.Child, cancel) is var (table, identifying))
                links.Add(new(key, parent, null, table.Id, Join(key, parent, table, identifying)));
            else
                links.AddRange(
                    from other in await others.NamingAsync([key.Child.Name], cancel)
                    let theirs = other.Mapping.Table
                    where theirs.Is(key.Child)
                    select new ChildLink(
                        key,
                        parent,
                        null,
                        theirs.Id,
                        Join(key, parent, theirs, [.. other.Mapping.Key])
                    )
                    {
                        CoWriter = other,
                    }
                );
        }

        return links;

        TableMapping? MappingOf(TableName name) => set.Tables.FirstOrDefault(mapping => mapping.Table.Is(name));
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

            IReadOnlyList<TableInfo> found = await database.Catalog.FindTablesAsync(session, given, cancel);
            if (found.FirstOrDefault(table => table.Is(name)) is { } table)
                return (
                    table,
                    [
                        .. other.PrimaryKey.SelectMany(part =>
                            Problems.Matches(part.Text, table.Columns, column => column.Name)
                        ),
                    ]
                );
        }

        return null;
    }

    /// <summary>Reads some columns of the children, by the keys of their parents.</summary>
    private KeyedQuery Join(ForeignKey key, TableMapping parent, TableInfo child, Column[] read)
    {
        Column[] by = Renamed([.. parent.Key], "p");
        Column[] columns = Renamed(read, "c");
        string select = string.Join(", ", [.. Select("p", [.. parent.Key], by), .. Select("c", read, columns)]);
        string on = string.Join(
            " and ",
            key.ChildColumns.Zip(key.ParentColumns, (from, to) => $"c.{database.Quote(from)} = p.{database.Quote(to)}")
        );
        return new(
            database.Dialect,
            $"(select {select} from {parent.Table.Sql} p join {child.Sql} c on {on})",
            by,
            columns
        );

        static Column[] Renamed(Column[] columns, string prefix) =>
            [.. columns.Select((column, i) => column with { Name = FormattableString.Invariant($"{prefix}{i}") })];

        IEnumerable<string> Select(string alias, Column[] from, Column[] to) =>
            from.Zip(to, (column, named) => $"{alias}.{database.Quote(column.Name)} as {database.Quote(named.Name)}");
    }
}

using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Keys;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Reading;

/// <summary>A foreign key by which the target changes or deletes rows of its own accord.</summary>
/// <param name="Store">The id of the child's table.</param>
/// <param name="Query">Reads what identifies the children, by the keys of their parents.</param>
internal sealed record ForeignKeyAction(ForeignKey Key, TableMapping Parent, string Store, KeyedQuery Query)
{
    /// <summary>The referencing table. Null if it belongs to another pipeline or domain.</summary>
    public TableMapping? Child { get; init; }

    /// <summary>The referencing table, if another domain fills it.</summary>
    public CoWriterTable? CoWriter { get; init; }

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
            take(parent, Child?.Canonical(row, Child.IdentifyingColumns) ?? row);
            return true;
        }
    }

    /// <summary>Names the entity of each child. Where the row does not carry its entity's key, the source is asked.</summary>
    public async Task<List<AffectedRow>> DescribeAsync(
        SqlTargetContext context,
        List<object?[]> children,
        CancellationToken cancel
    )
    {
        if (Child is null || children.Count == 0)
            return children.ConvertAll(row => new AffectedRow(Store, row));
        if (Child.Leading is { } leading && leading.All(Child.IdentifyingColumns.Contains))
            return children.ConvertAll(row => new AffectedRow(Store, Child.Pick(leading, row)));

        IReadOnlyList<Key?> owners = await context.Owners.SearchAsync(Child, Child.Key, children, cancel);
        return
        [
            .. owners.Select(owner => new AffectedRow(Store, owner is { } key ? context.Mapper.ValuesOf(key) : [])),
        ];
    }
}

/// <summary>Lists such keys from a feed's tables to those of its domain and its neighbours.</summary>
/// <param name="domainTables">Those of every feed of the domain.</param>
internal sealed class ForeignKeyActionFinder(SqlTargetContext context, IReadOnlyList<TargetTable> domainTables)
{
    private List<ForeignKeyAction>? _actions;

    public async Task<List<ForeignKeyAction>> ListAsync(SqlSession session, CancellationToken cancel) =>
        _actions ??= await ReadAsync(session, cancel);

    private async Task<List<ForeignKeyAction>> ReadAsync(SqlSession session, CancellationToken cancel)
    {
        List<ForeignKeyAction> actions = [];
        foreach (ForeignKey key in await context.Constraints.ListForeignKeysAsync(session, cancel))
        {
            if (!(key.ActsOnDelete || key.ActsOnUpdate) || MappingOf(key.Parent) is not { } parent)
                continue;

            if (MappingOf(key.Child) is { } child)
                actions.Add(ActionOf(key, parent, child.Table, child.IdentifyingColumns) with { Child = child });
            else if (await FindDomainTableAsync(session, key.Child, cancel) is var (table, identifying))
                actions.Add(ActionOf(key, parent, table, identifying));
            else
                actions.AddRange(
                    from other in await context.FindCoWritersAsync([key.Child.Name], cancel)
                    where other.Mapping.Table.Is(key.Child)
                    select ActionOf(key, parent, other.Mapping.Table, [.. other.Mapping.Key]) with
                    {
                        CoWriter = other,
                    }
                );
        }

        return actions;

        TableMapping? MappingOf(TableName name) =>
            context.Mapper.Tables.FirstOrDefault(mapping => mapping.Table.Is(name));
    }

    /// <summary>A table of another feed, and its key. Null if the domain does not write it.</summary>
    private async Task<(TableInfo, Column[])?> FindDomainTableAsync(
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

            IReadOnlyList<TableInfo> found = await context.Database.Catalog.FindTablesAsync(session, given, cancel);
            if (found.FirstOrDefault(table => table.Is(name)) is { } table)
                return (table, [.. other.PrimaryKey.SelectMany(Matches)]);

            List<Column> Matches(LocatedName part) => Problems.Matches(part.Text, table.Columns, column => column.Name);
        }

        return null;
    }

    /// <summary>Reads some columns of the children, by the keys of their parents.</summary>
    private ForeignKeyAction ActionOf(ForeignKey key, TableMapping parent, TableInfo child, Column[] read)
    {
        SqlDialect dialect = context.Dialect;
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

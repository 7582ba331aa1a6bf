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

/// <summary>
/// A foreign key with an ON DELETE or ON UPDATE action, by which the target itself changes or deletes child rows.
/// </summary>
/// <param name="Store">The id of the child table.</param>
/// <param name="Query">Reads the children's identifying columns, given the keys of their parents.</param>
internal sealed record ForeignKeyAction(ForeignKey Key, TableMapping Parent, string Store, KeyedQuery Query)
{
    /// <summary>The referencing table. Null if it belongs to another pipeline or domain.</summary>
    public TableMapping? Child { get; init; }

    /// <summary>The referencing table, if another domain fills it.</summary>
    public CoWriterTable? CoWriter { get; init; }

    /// <summary>Reads the child rows of some parent rows.</summary>
    /// <param name="parents">Each row begins with its primary key.</param>
    /// <param name="take">Receives the position of the parent and the child's identifying values.</param>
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

    /// <summary>
    /// Finds the entity of each child row. If the row does not carry its entity's key, the source is asked.
    /// </summary>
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

/// <summary>
/// Finds each <see cref="ForeignKeyAction"/> that leads from a pipeline's tables to a table that this domain or a
/// co-writer writes.
/// </summary>
/// <param name="domainTables">The tables of all the domain's pipelines.</param>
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

    /// <summary>
    /// Finds a table that another pipeline of the domain writes, with its primary key. Null if the domain does not
    /// write it.
    /// </summary>
    private async Task<(TableInfo, Column[])?> FindDomainTableAsync(
        SqlSession session,
        TableName name,
        CancellationToken cancel
    )
    {
        // A table with no key is compared as a whole in every run, which repairs what an action has changed.
        foreach (TargetTable other in domainTables.Where(table => table.PrimaryKey.Count > 0))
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

    /// <summary>
    /// Builds the action, with a query that reads the given columns of the children by their parents' keys.
    /// </summary>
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

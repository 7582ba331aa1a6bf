using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init;

/// <summary>
/// The source's tables and the foreign keys between them, as <c>init</c> needs them. Partitions are replaced by their
/// partitioned table.
/// </summary>
internal sealed class SourceSchema
{
    /// <summary>Rails and Prisma keep times in UTC, in columns that have no zone.</summary>
    private static readonly string[] UtcFrameworks = ["ar_internal_metadata", "_prisma_migrations"];

    private readonly Dictionary<TableName, TableInfo> _tables = [];
    private readonly List<ForeignKey> _keys = [];

    public IEnumerable<TableInfo> Tables => _tables.Values;

    /// <summary>
    /// The tables of the schema that was read, without the tables of other schemas that foreign keys lead to.
    /// </summary>
    public List<TableInfo> OwnTables { get; } = [];

    /// <summary>The foreign keys that are not declared, but guessed from a column's name.</summary>
    public List<ForeignKey> InferredKeys { get; } = [];

    public bool KeepsUtc => Tables.Any(table => UtcFrameworks.Contains(table.Name));

    public TableInfo this[TableName name] => _tables[name];

    /// <param name="root">
    /// The entity's root table, whose schema is read. Null reads the connection's default schema.
    /// </param>
    public static async Task<SourceSchema> ReadAsync(ICatalog catalog, TableInfo? root, CancellationToken cancel)
    {
        var schema = new SourceSchema();
        IReadOnlyList<UserTable> listed = await catalog.ListUserTablesAsync(root?.Schema, cancel);
        Dictionary<TableName, TableName> partitionRoots = listed
            .Where(table => table.Name != root?.QualifiedName)
            .ToDictionary(table => table.Name, table => table.PartitionOf ?? table.Name);
        List<ForeignKey> keys =
        [
            .. (await catalog.ListForeignKeysAsync(cancel))
                .Select(key =>
                    key with
                    {
                        Child = partitionRoots.GetValueOrDefault(key.Child, key.Child),
                        Parent = partitionRoots.GetValueOrDefault(key.Parent, key.Parent),
                    }
                )
                .DistinctBy(key => (key.Child, key.Parent, string.Join(',', key.ChildColumns))),
        ];
        HashSet<TableName> own =
        [
            .. partitionRoots.Values.Except(listed.Where(table => table.IsEngines).Select(table => table.Name)),
        ];
        if (root is not null)
            own.Add((schema._tables[root.QualifiedName] = root).QualifiedName);

        IEnumerable<TableName> near = keys.Where(key =>
                root is not null && (own.Contains(key.Child) || key.Parent == root.QualifiedName)
            )
            .SelectMany(key => new[] { key.Child, key.Parent });
        foreach (TableName name in own.Union(near).Except(schema._tables.Keys).ToList())
        {
            if (await catalog.ResolveTableAsync(name, new Place("init"), new Problems(), cancel) is { } table)
                schema._tables[name] = table;
        }

        schema.OwnTables.AddRange(schema.Tables.Where(table => own.Contains(table.QualifiedName)));
        schema._keys.AddRange(
            keys.Where(key => schema._tables.ContainsKey(key.Child) && schema._tables.ContainsKey(key.Parent))
        );
        schema.InferredKeys.AddRange(schema.OwnTables.SelectMany(schema.InferKeys));
        schema._keys.AddRange(schema.InferredKeys);
        return schema;
    }

    /// <summary>
    /// The type columns of polymorphic associations, such as <c>owner_type</c>, which names the table that
    /// <c>owner_id</c> refers to.
    /// </summary>
    public IEnumerable<Column> TypeColumnsOf(TableInfo table) =>
        table
            .Columns.Where(column => !table.PrimaryKey.SequenceEqual([column.Name]) && !IsLinked(table, column))
            .Select(column => TypeColumnOf(table, column))
            .OfType<Column>();

    /// <summary>The table's foreign keys, in the order of their columns.</summary>
    public List<ForeignKey> KeysOf(TableInfo child) =>
        [
            .. _keys
                .Where(key => child.Is(key.Child))
                .OrderBy(key => child.Columns.TakeWhile(column => column.Name != key.ChildColumns[0]).Count()),
        ];

    public List<ForeignKey> KeysTo(TableInfo parent) => _keys.FindAll(key => parent.Is(key.Parent));

    /// <summary>Whether the column is on either side of a foreign key.</summary>
    public bool IsLinked(TableInfo table, Column column) =>
        KeysOf(table).Exists(key => key.ChildColumns.Contains(column.Name))
        || KeysTo(table).Exists(key => key.ParentColumns.Contains(column.Name));

    /// <summary>
    /// Sorts tables so that parents come before their children. In a cycle, the foreign key that closes it is ignored.
    /// </summary>
    public List<TableInfo> InOrder(IReadOnlyList<TableInfo> tables)
    {
        (List<TableInfo> ordered, HashSet<TableName> visited) = ([], []);
        foreach (TableInfo table in tables)
            Visit(table);
        return ordered;

        void Visit(TableInfo table)
        {
            if (!tables.Contains(table) || !visited.Add(table.QualifiedName))
                return;

            KeysOf(table).ForEach(key => Visit(this[key.Parent]));
            ordered.Add(table);
        }
    }

    /// <summary>Only text counts. An enum lists the kinds of a row far more often than the names of tables.</summary>
    private static Column? TypeColumnOf(TableInfo table, Column key) =>
        NameWords.RoleOf(key.Name) is { } role
            ? table.Columns.FirstOrDefault(other =>
                other.Type.Kind is ValueKind.Text or ValueKind.Any
                && NameWords.Stems(other.Name).SequenceEqual([.. NameWords.Stems(role), "type"])
            )
            : null;

    /// <summary>
    /// Guesses foreign keys from column names (<c>user_id</c> to <c>users</c>), since many applications declare none. A
    /// polymorphic column (<c>owner_id</c> beside <c>owner_type</c>) is skipped, as it may refer to any table.
    /// </summary>
    private List<ForeignKey> InferKeys(TableInfo table) =>
        [
            .. from column in table.Columns.ExceptBy(KeysOf(table).SelectMany(key => key.ChildColumns), column =>
                column.Name
            )
            let role = NameWords.Stems(NameWords.RoleOf(column.Name) ?? "")
            where role.Length > 0 && TypeColumnOf(table, column) is null
            from parent in OwnTables
            where parent != table && NameWords.Stems(parent.Name).SequenceEqual(role)
            where
                parent.PrimaryKey.Count == 1 && parent.ColumnsNamed(parent.PrimaryKey)[0].Type.Kind == column.Type.Kind
            select new ForeignKey(table.QualifiedName, [column.Name], parent.QualifiedName, parent.PrimaryKey),
        ];
}

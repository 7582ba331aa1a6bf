using SyncEngine.Catalog;
using SyncEngine.Cli.Init.Guessing;
using SyncEngine.Configuration;
using SyncEngine.Values;

namespace SyncEngine.Cli.Init;

/// <summary>The options of <c>init --table</c> that decide which tables and columns an entity gets.</summary>
/// <param name="Depth">
/// How many foreign keys to follow from the root table. Null means two levels of child tables, and four of referenced
/// tables.
/// </param>
/// <param name="IsDocument">
/// False if the target is tables. Those take whole rows, and cannot embed a referenced row.
/// </param>
internal sealed record EntityPlanOptions(TableSelection Include, TableSelection Exclude, int? Depth, bool IsDocument);

/// <summary>
/// Chooses an entity's tables and columns by following foreign keys from its root table, with heuristics on names and
/// row counts.
/// </summary>
internal sealed class EntityPlanner(
    SourceSchema schema,
    ICatalog catalog,
    EntityPlanOptions options,
    CancellationToken cancel
)
{
    private const int ChildDepth = 2;
    private const int ReferenceDepth = 4;

    /// <summary>
    /// A child table is left out as too large if an entity has more rows in it than this, on average or at most.
    /// </summary>
    private static readonly (int Average, int Largest) MaxRows = (50, 1000);

    private readonly OwnershipGuesses _ownership = new(schema);
    private readonly HashSet<TableName> _wanted = [];
    private readonly List<Omission> _omitted = [];

    /// <summary>The tables and columns that the plan leaves out. Read it after <see cref="PlanAsync"/> has returned.</summary>
    public IEnumerable<Omission> Omissions => _omitted.DistinctBy(omission => omission.Name);

    /// <exception cref="ConfigurationException">
    /// No foreign key leads to a table that <c>--include</c> names.
    /// </exception>
    public async Task<PlannedEntry> PlanAsync(TableInfo table)
    {
        _wanted.UnionWith(options.Include.Tables.SelectMany(wanted => PathDown(table, wanted)));
        var root = new PlannedEntry(EntryRole.Root, table.Name, table, null, null);
        await ExpandAsync(root);
        var trimmer = new EntityTrimmer(root, options.Include);
        if (options.Depth is null)
            _omitted.AddRange(trimmer.LimitEntries());
        if (options.IsDocument)
            _omitted.AddRange(await trimmer.RemoveLargeColumnsAsync(catalog, cancel));

        PlannedEntry[] parts = [.. root.WithDescendants];
        if (options.Include.Tables.FirstOrDefault(wanted => !parts.Any(part => part.Table.Is(wanted))) is { } lost)
            throw UsageError.Of(
                "--include",
                $"No foreign key leads from the entity to {lost.Name}.",
                "Include the tables between them too, or link it by hand in source.json."
            );

        List<string> names = [];
        foreach (
            PlannedEntry part in parts.OrderBy(part => part.Role == EntryRole.Reference).ThenBy(part => part.Depth)
        )
        {
            bool usesField = names.Contains(part.Table.Name) && part.Role != EntryRole.Junction;
            part.Name = NameWords.Unique(usesField ? part.Field : part.Table.Name, names);
            names.Add(part.Name);
            if (part.Role != EntryRole.Reference)
                _omitted.RemoveAll(omission => omission.Name == part.Table.Name);
            _omitted.AddRange(
                part.OmittedColumns.Select(item => new Omission($"{part.Table.Name}.{item.Column.Name}", item.Reason))
            );
        }

        return root;
    }

    /// <summary>
    /// The tables on the shortest path from a parent table to a descendant, without the parent. Empty if there is no
    /// path.
    /// </summary>
    private List<TableName> PathDown(TableInfo from, TableName to)
    {
        var paths = new Queue<List<TableName>>([
            [from.QualifiedName],
        ]);
        HashSet<TableName> visited = [from.QualifiedName];
        while (paths.TryDequeue(out List<TableName>? path))
        {
            if (path[^1] == to)
                return path[1..];

            foreach (ForeignKey key in schema.KeysTo(schema[path[^1]]).Where(key => visited.Add(key.Child)))
                paths.Enqueue([.. path, key.Child]);
        }

        return [];
    }

    /// <summary>Chooses an entry's columns and references, and then adds its child tables recursively.</summary>
    private async Task ExpandAsync(PlannedEntry part)
    {
        IReadOnlyList<string> hidden = options.IsDocument ? part.Link?.ChildColumns ?? [] : [];
        Show(part, part.Table.Columns.Where(column => !hidden.Contains(column.Name)));
        AddReferences(part);

        // A table is added to the entity in one place only. All direct children are added before any grandchildren, so
        // that a table which could be either becomes a direct child.
        List<PlannedEntry> children = [];
        foreach (TableInfo table in schema.KeysTo(part.Table).Select(key => schema[key.Child]).Distinct())
        {
            IEnumerable<PlannedEntry> planned = part.Ancestry.Last().WithDescendants;
            bool isPlanned = planned.Any(known => known.Role != EntryRole.Reference && known.Table == table);
            if (!isPlanned && !options.Exclude.Contains(table))
                children.AddRange(await AddChildrenAsync(part, table));
        }

        foreach (PlannedEntry child in children.Where(child => child.Role != EntryRole.Junction))
            await ExpandAsync(child);
    }

    private async Task<List<PlannedEntry>> AddChildrenAsync(PlannedEntry part, TableInfo table)
    {
        bool isWanted = _wanted.Contains(table.QualifiedName);
        if (!isWanted && MayBePrivate(part, table))
        {
            _omitted.Add(new(table.Name, OmissionReason.PrivateTable));
            return [];
        }

        (ForeignKey One, ForeignKey Other)? pair = _ownership.JunctionKeysOf(table);
        List<ForeignKey> keys = pair is { } ends
            ? ListingKeys(part, table, ends, isWanted)
            : _ownership.KeysThatOwn(table, part.Table);
        if (keys.Count == 0 && isWanted)
            keys = OwnershipGuesses.PreferNamedAfterParent(
                schema.KeysOf(table).FindAll(key => part.Table.Is(key.Parent)),
                part.Table
            );
        if (!isWanted && (keys.Count == 0 || part.Depth >= (options.Depth ?? ChildDepth)))
        {
            _omitted.Add(new(table.Name, OmissionReason.UnrelatedTable, keys.Count == 0 ? null : "deeper"));
            return [];
        }

        List<PlannedEntry> added = [];
        foreach (ForeignKey key in options.IsDocument ? keys : keys.Take(1))
        {
            ForeignKey? far = pair is var (one, other) && options.IsDocument ? (key == one ? other : one) : null;
            IReadOnlyList<long> sample = await SampleAsync(part.Table, table, key);
            double count = part.Rows * sample.DefaultIfEmpty(1).Average();
            if (!isWanted && (count > MaxRows.Average || sample.Any(size => size > MaxRows.Largest)))
                _omitted.Add(new(table.Name, OmissionReason.UnrelatedTable, $"about {count:N0} rows each"));
            else if (far is null)
                added.Add(AddChild(part, table, key, isChoice: keys.Count > 1, count));
            else if (!options.Exclude.Contains(schema[far.Parent]))
                added.Add(AddList(part, table, key, far, count));
        }

        return added;
    }

    private bool MayBePrivate(PlannedEntry part, TableInfo child) =>
        TableGuesses.IsSecret(child.Name)
        || _ownership.IsSharedBetweenRows(child, part.Table)
        || _ownership.AreMessagesOfPeople(child, part.Table);

    /// <summary>
    /// The foreign keys through which a junction table becomes a list under this entry. The root follows every
    /// junction. A child follows only a junction that is named after it, or it would list everything that uses it.
    /// </summary>
    private static List<ForeignKey> ListingKeys(
        PlannedEntry part,
        TableInfo junction,
        (ForeignKey One, ForeignKey Other) pair,
        bool isWanted
    ) =>
        isWanted || part.Role == EntryRole.Root || TableGuesses.IsNamedAfter(junction.Name, part.Table.Name)
            ? OwnershipGuesses.PreferNamedAfterParent(
                [.. new[] { pair.One, pair.Other }.Where(key => part.Table.Is(key.Parent))],
                part.Table
            )
            : [];

    /// <summary>
    /// Samples the number of child rows per parent. A table that the role may not read gives no sample, and
    /// <c>check</c> reports the missing privilege.
    /// </summary>
    private async Task<IReadOnlyList<long>> SampleAsync(TableInfo parent, TableInfo child, ForeignKey key) =>
        parent.MissingRights.ContainsKey("SELECT") || child.MissingRights.ContainsKey("SELECT")
            ? []
            : await catalog.SampleFanOutAsync(parent, child, key, cancel);

    private static PlannedEntry AddChild(
        PlannedEntry parent,
        TableInfo table,
        ForeignKey key,
        bool isChoice,
        double rows
    )
    {
        bool isOnly = OwnershipGuesses.IsOneToOne(key, table);
        string field = isOnly ? NameWords.Singular(table.Name) : NameWords.Plural(table.Name);
        string role = NameWords.RoleOf(key.ChildColumns[^1]) ?? key.ChildColumns[^1];
        return Add(
            parent,
            isOnly ? EntryRole.OnlyChild : EntryRole.Child,
            isChoice ? $"{field}_as_{role}" : field,
            table,
            key,
            rows
        );
    }

    private PlannedEntry AddList(PlannedEntry parent, TableInfo junction, ForeignKey near, ForeignKey far, double rows)
    {
        TableInfo listed = schema[far.Parent];
        string name = OwnershipGuesses.IsNamedAfterParent(far, listed)
            ? listed.Name
            : NameWords.RoleOf(far.ChildColumns[^1]) ?? listed.Name;
        PlannedEntry through = Add(parent, EntryRole.Junction, NameWords.Plural(name), junction, near, rows);
        through.ShownColumns.AddRange(junction.ColumnsNamed(far.ChildColumns));
        PlannedEntry items = Add(through, EntryRole.Reference, through.Field, listed, far, rows);
        Column[] describing = Describing(items);
        Show(items, describing.Length == 1 ? describing : listed.ColumnsNamed(far.ParentColumns).Union(describing));
        return through;
    }

    private void AddReferences(PlannedEntry part)
    {
        if (!options.IsDocument)
            return;

        List<ForeignKey> keys = schema.KeysOf(part.Table);
        foreach (ForeignKey key in keys.Where(key => part.Role == EntryRole.Reference || key != part.Link))
        {
            TableInfo table = schema[key.Parent];
            bool isKnownRow =
                part.Ancestry.Any(above => above.Table == table)
                && (part.Role == EntryRole.Reference || OwnershipGuesses.IsNamedAfterParent(key, table));
            bool isUseful =
                part.Depth < (options.Depth ?? ReferenceDepth)
                && (part.Role != EntryRole.Reference || Describes(part, table));
            if (isKnownRow || options.Exclude.Contains(table) || !(isUseful || options.Include.Contains(table)))
                continue;

            string? role = key.ChildColumns is [var only] ? NameWords.RoleOf(only) : null;
            PlannedEntry reference = Add(
                part,
                EntryRole.Reference,
                role ?? FieldFor(part, key, table),
                table,
                key,
                part.Rows
            );
            Show(reference, Describing(reference));
            AddReferences(reference);
            if (reference.ShownColumns.Count + reference.Children.Count == 0 && !options.Include.Contains(table))
                part.Children.RemoveAt(part.Children.Count - 1);
            else if (reference.ShownColumns.Count == 0)
                Show(reference, table.ColumnsNamed(key.ParentColumns));
        }
    }

    /// <summary>
    /// The field name for a referenced row: the table's name in the singular. For a self-reference, or one of several
    /// keys to the same table, the column's name is the prefix, as in <c>reports_to_employee</c>.
    /// </summary>
    private string FieldFor(PlannedEntry part, ForeignKey key, TableInfo table)
    {
        bool isUnclear =
            table == part.Table || schema.KeysOf(part.Table).Count(other => other.Parent == key.Parent) > 1;
        return isUnclear ? $"{key.ChildColumns[^1]}_{NameWords.Singular(table.Name)}" : NameWords.Singular(table.Name);
    }

    /// <summary>
    /// Whether a referenced row should also embed the table that it refers to in turn, as an address embeds its city
    /// and an album its artist.
    /// </summary>
    private bool Describes(PlannedEntry reference, TableInfo further)
    {
        if (TableGuesses.IsPlace(further.Name))
            return true;
        if (TableGuesses.IsPerson(reference.Table.Name) || TableGuesses.IsPerson(further.Name))
            return false;

        bool isNameless = ColumnGuesses.NamesOf(reference.Table).Length == 0;
        return TableGuesses.IsCategory(further.Name)
            || isNameless
            || _ownership.KeysThatOwn(reference.Table, further).Count > 0;
    }

    /// <summary>The columns that describe a referenced row. Its sensitive columns are recorded as omitted.</summary>
    private Column[] Describing(PlannedEntry reference)
    {
        TableInfo table = reference.Table;
        Column[] included = [.. table.Columns.Where(column => options.Include.Contains(table, column))];
        Column[] sensitive =
        [
            .. table.Columns.Except(included).Where(column => SensitiveColumns.IsSensitive(schema, table, column)),
        ];
        reference.OmittedColumns.AddRange(sensitive.Select(column => (column, OmissionReason.SecretColumn)));
        IEnumerable<string> links = schema.KeysOf(table).SelectMany(key => key.ChildColumns);
        return
        [
            .. ColumnGuesses.Describing(table, links.Concat(sensitive.Select(column => column.Name))).Union(included),
        ];
    }

    private static PlannedEntry Add(
        PlannedEntry parent,
        EntryRole role,
        string field,
        TableInfo table,
        ForeignKey key,
        double rows
    )
    {
        IEnumerable<string> taken =
            parent.Role == EntryRole.Junction
                ? []
                : parent.Table.Columns.Select(column => column.Name).Concat(parent.Children.Select(part => part.Field));
        parent.Children.Add(new(role, NameWords.Unique(field, taken), table, key, parent) { Rows = rows });
        return parent.Children[^1];
    }

    private void Show(PlannedEntry part, IEnumerable<Column> columns)
    {
        TableInfo table = part.Table;
        foreach (Column column in columns)
        {
            bool isNeeded = part.Role != EntryRole.Reference && table.RowKey.Contains(column.Name);
            if (isNeeded || options.Include.Contains(table, column))
                part.ShownColumns.Add(column);
            else if (SensitiveColumns.IsSensitive(schema, table, column))
                part.OmittedColumns.Add((column, OmissionReason.SecretColumn));
            else if (options.IsDocument && ColumnGuesses.IsBinary(column))
                part.OmittedColumns.Add((column, OmissionReason.BinaryColumn));
            else if (!options.Exclude.Contains(table, column))
                part.ShownColumns.Add(column);
        }

        if (part.Role != EntryRole.Reference && part.ShownColumns.Count == 0)
            part.ShownColumns.AddRange(table.ColumnsNamed(part.Link!.ChildColumns));
    }
}

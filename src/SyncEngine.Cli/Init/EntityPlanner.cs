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
internal sealed record Appetite(Wishes Include, Wishes Exclude, int? Depth, bool IsDocument);

/// <summary>
/// Chooses an entity's tables and columns by following foreign keys from its root table, with heuristics on names and
/// row counts.
/// </summary>
internal sealed class EntityPlanner(SourceSchema schema, ICatalog catalog, Appetite options, CancellationToken cancel)
{
    private const int ChildDepth = 2;
    private const int ReferenceDepth = 4;

    /// <summary>
    /// A child table is left out as too large if an entity has more rows in it than this, on average or at most.
    /// </summary>
    private static readonly (int Average, int Largest) MaxRows = (50, 1000);

    private readonly Ownership _ownership = new(schema);
    private readonly HashSet<TableName> _wanted = [];

    /// <summary>
    /// The tables that refer to the entity but are left out, each with the reason to show (which may be empty).
    /// </summary>
    public Dictionary<string, string> Offered { get; } = [];

    /// <summary>The columns left out because they look like secrets, as <c>table.column</c>.</summary>
    public SortedSet<string> Secrets { get; } = new(StringComparer.Ordinal);

    public SortedSet<string> Bulk { get; } = new(StringComparer.Ordinal);

    /// <exception cref="ConfigurationException">
    /// No foreign key leads to a table that <c>--include</c> names.
    /// </exception>
    public async Task<Part> PlanAsync(TableInfo table)
    {
        _wanted.UnionWith(options.Include.Tables.SelectMany(wanted => PathDown(table, wanted)));
        var root = new Part(Role.Root, table.Name, table, null, null);
        await ExpandAsync(root, rows: 1);
        Part[] parts = [.. root.WithDescendants];
        if (options.Include.Tables.FirstOrDefault(wanted => !parts.Any(part => part.Table.Is(wanted))) is { } lost)
            throw UsageError.Of(
                "--include",
                $"No foreign key leads from the entity to {lost.Name}.",
                "Include the tables between them too, or link it by hand in source.json."
            );

        List<string> names = [];
        foreach (Part part in parts.OrderBy(part => part.Role == Role.Reference).ThenBy(part => part.Depth))
        {
            bool usesField = names.Contains(part.Table.Name) && part.Role != Role.Junction;
            part.Entry = Words.Unique(usesField ? part.Field : part.Table.Name, names);
            names.Add(part.Entry);
            if (part.Role != Role.Reference)
                Offered.Remove(part.Table.Name);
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
    /// <param name="rows">The estimated number of this entry's rows per entity.</param>
    private async Task ExpandAsync(Part part, double rows)
    {
        IReadOnlyList<string> hidden = options.IsDocument ? part.Link?.ChildColumns ?? [] : [];
        Show(part, part.Table.Columns.Where(column => !hidden.Contains(column.Name)));
        AddReferences(part);

        // A table is added to the entity in one place only. All direct children are added before any grandchildren, so
        // that a table which could be either becomes a direct child.
        List<(Part Child, double Rows)> children = [];
        foreach (TableInfo table in schema.KeysTo(part.Table).Select(key => schema[key.Child]).Distinct())
        {
            IEnumerable<Part> planned = part.Ancestry.Last().WithDescendants;
            bool isPlanned = planned.Any(known => known.Role != Role.Reference && known.Table == table);
            if (!isPlanned && !options.Exclude.Names(table))
                children.AddRange(await AddChildrenAsync(part, table, rows));
        }

        foreach ((Part child, double count) in children.Where(item => item.Child.Role != Role.Junction))
            await ExpandAsync(child, count);
    }

    private async Task<List<(Part, double)>> AddChildrenAsync(Part part, TableInfo table, double rows)
    {
        bool isWanted = _wanted.Contains(table.QualifiedName);
        (ForeignKey One, ForeignKey Other)? pair = _ownership.PairOf(table);
        List<ForeignKey> keys = pair is { } ends
            ? ListingKeys(part, table, ends, isWanted)
            : _ownership.KeysThatOwn(table, part.Table);
        if (keys.Count == 0 && isWanted)
            keys = Ownership.Narrow(schema.KeysOf(table).FindAll(key => part.Table.Is(key.Parent)), part.Table);
        if (!isWanted && (keys.Count == 0 || part.Depth >= (options.Depth ?? ChildDepth)))
        {
            if (part.Role == Role.Root || keys.Count > 0)
                Offered.TryAdd(table.Name, keys.Count == 0 ? "" : "deeper");
            return [];
        }

        List<(Part, double)> added = [];
        foreach (ForeignKey key in options.IsDocument ? keys : keys.Take(1))
        {
            ForeignKey? far = pair is var (one, other) && options.IsDocument ? (key == one ? other : one) : null;
            IReadOnlyList<long> sample = await SampleAsync(part.Table, table, key);
            double count = rows * sample.DefaultIfEmpty(1).Average();
            if (!isWanted && (count > MaxRows.Average || sample.Any(size => size > MaxRows.Largest)))
                Offered[table.Name] = $"about {count:N0} rows each";
            else if (far is null)
                added.Add((AddChild(part, table, key, isChoice: keys.Count > 1), count));
            else if (!options.Exclude.Names(schema[far.Parent]))
                added.Add((AddList(part, table, key, far), count));
        }

        return added;
    }

    /// <summary>
    /// The foreign keys through which a junction table becomes a list under this entry. The root follows every
    /// junction. A child follows only a junction that is named after it, or it would list everything that uses it.
    /// </summary>
    private static List<ForeignKey> ListingKeys(
        Part part,
        TableInfo junction,
        (ForeignKey One, ForeignKey Other) pair,
        bool isWanted
    ) =>
        isWanted || part.Role == Role.Root || TableGuesses.IsNamedAfter(junction.Name, part.Table.Name)
            ? Ownership.Narrow([.. new[] { pair.One, pair.Other }.Where(key => part.Table.Is(key.Parent))], part.Table)
            : [];

    /// <summary>
    /// Samples the number of child rows per parent. A table that the role may not read gives no sample, and
    /// <c>check</c> reports the missing privilege.
    /// </summary>
    private async Task<IReadOnlyList<long>> SampleAsync(TableInfo parent, TableInfo child, ForeignKey key) =>
        parent.MissingRights.ContainsKey("SELECT") || child.MissingRights.ContainsKey("SELECT")
            ? []
            : await catalog.SampleFanOutAsync(parent, child, key, cancel);

    private static Part AddChild(Part parent, TableInfo table, ForeignKey key, bool isChoice)
    {
        bool isOnly = Ownership.IsOneToOne(key, table);
        string field = isOnly ? Words.Singular(table.Name) : Words.Plural(table.Name);
        string role = Words.RoleOf(key.ChildColumns[^1]) ?? key.ChildColumns[^1];
        return Add(parent, isOnly ? Role.OnlyChild : Role.Child, isChoice ? $"{field}_as_{role}" : field, table, key);
    }

    private Part AddList(Part parent, TableInfo junction, ForeignKey near, ForeignKey far)
    {
        TableInfo listed = schema[far.Parent];
        string name = Ownership.IsPlain(far, listed) ? listed.Name : Words.RoleOf(far.ChildColumns[^1]) ?? listed.Name;
        Part through = Add(parent, Role.Junction, Words.Plural(name), junction, near);
        through.Shown.AddRange(junction.ColumnsNamed(far.ChildColumns));
        Part items = Add(through, Role.Reference, through.Field, listed, far);
        Column[] describing = Describing(listed);
        Show(items, describing.Length == 1 ? describing : listed.ColumnsNamed(far.ParentColumns).Union(describing));
        return through;
    }

    private void AddReferences(Part part)
    {
        if (!options.IsDocument)
            return;

        List<ForeignKey> keys = schema.KeysOf(part.Table);
        foreach (ForeignKey key in keys.Where(key => part.Role == Role.Reference || key != part.Link))
        {
            TableInfo table = schema[key.Parent];
            bool isKnownRow =
                part.Ancestry.Any(above => above.Table == table)
                && (part.Role == Role.Reference || Ownership.IsPlain(key, table));
            bool isUseful =
                part.Depth < (options.Depth ?? ReferenceDepth)
                && (part.Role != Role.Reference || Describes(part, table));
            if (isKnownRow || options.Exclude.Names(table) || !(isUseful || options.Include.Names(table)))
                continue;

            string? role = key.ChildColumns is [var only] ? Words.RoleOf(only) : null;
            Part reference = Add(part, Role.Reference, role ?? FieldFor(part, key, table), table, key);
            Show(reference, Describing(table));
            AddReferences(reference);
            if (reference.Shown.Count + reference.Parts.Count == 0 && !options.Include.Names(table))
                part.Parts.RemoveAt(part.Parts.Count - 1);
            else if (reference.Shown.Count == 0)
                Show(reference, table.ColumnsNamed(key.ParentColumns));
        }
    }

    /// <summary>
    /// The field name for a referenced row: the table's name in the singular. For a self-reference, or one of several
    /// keys to the same table, the column's name is the prefix, as in <c>reports_to_employee</c>.
    /// </summary>
    private string FieldFor(Part part, ForeignKey key, TableInfo table)
    {
        bool isUnclear =
            table == part.Table || schema.KeysOf(part.Table).Count(other => other.Parent == key.Parent) > 1;
        return isUnclear ? $"{key.ChildColumns[^1]}_{Words.Singular(table.Name)}" : Words.Singular(table.Name);
    }

    /// <summary>
    /// Whether a referenced row should also embed the table that it refers to in turn, as an address embeds its city
    /// and an album its artist.
    /// </summary>
    private bool Describes(Part reference, TableInfo further)
    {
        if (TableGuesses.IsPlace(further.Name))
            return true;
        if (TableGuesses.IsPerson(reference.Table.Name) || TableGuesses.IsPerson(further.Name))
            return false;

        bool isNameless = ColumnGuesses.NamesOf(reference.Table).Length == 0;
        return TableGuesses.IsKind(further.Name)
            || isNameless
            || _ownership.KeysThatOwn(reference.Table, further).Count > 0;
    }

    private Column[] Describing(TableInfo table)
    {
        Secrets.UnionWith(
            table
                .Columns.Where(column => ColumnGuesses.IsSecret(table, column))
                .Where(column => !options.Include.Names(table, column))
                .Select(column => $"{table.Name}.{column.Name}")
        );
        return
        [
            .. ColumnGuesses
                .Describing(table, schema.KeysOf(table).SelectMany(key => key.ChildColumns))
                .Union(table.Columns.Where(column => options.Include.Names(table, column))),
        ];
    }

    private static Part Add(Part parent, Role role, string field, TableInfo table, ForeignKey key)
    {
        IEnumerable<string> taken =
            parent.Role == Role.Junction
                ? []
                : parent.Table.Columns.Select(column => column.Name).Concat(parent.Parts.Select(part => part.Field));
        parent.Parts.Add(new(role, Words.Unique(field, taken), table, key, parent));
        return parent.Parts[^1];
    }

    private void Show(Part part, IEnumerable<Column> columns)
    {
        TableInfo table = part.Table;
        foreach (Column column in columns)
        {
            bool isNeeded = part.Role != Role.Reference && SourceSchema.KeyOf(table).Contains(column.Name);
            if (isNeeded || options.Include.Names(table, column))
                part.Shown.Add(column);
            else if (ColumnGuesses.IsSecret(table, column))
                Secrets.Add($"{table.Name}.{column.Name}");
            else if (options.IsDocument && ColumnGuesses.IsBulk(column))
                Bulk.Add($"{table.Name}.{column.Name}");
            else if (!options.Exclude.Names(table, column))
                part.Shown.Add(column);
        }

        if (part.Role != Role.Reference && part.Shown.Count == 0)
            part.Shown.AddRange(table.ColumnsNamed(part.Link!.ChildColumns));
    }
}

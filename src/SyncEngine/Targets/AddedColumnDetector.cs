using SyncEngine.Faults;
using SyncEngine.Sources;

namespace SyncEngine.Targets;

/// <summary>A target table, as far as it matters to the columns that transforms add to its source entry.</summary>
/// <param name="Stored">The names under which it takes values from the entry's rows.</param>
/// <param name="PairsByName">False if <c>target.json</c> lists its columns, so that any other is left out on purpose.</param>
/// <param name="Creates">Whether the engine creates a column of some name in it.</param>
/// <param name="AddStatement">Gives the statement that adds a column to it; null for a view.</param>
internal sealed record AddedColumnTable(
    string Name,
    SourceTable Source,
    IReadOnlyList<string> Stored,
    bool PairsByName,
    Func<string, bool> Creates,
    Func<AddedColumn, string>? AddStatement
)
{
    public bool Stores(string column) => Stored.Contains(column, StringComparer.OrdinalIgnoreCase);
}

/// <summary>
/// Notices a column that transforms add and that its target table lacks. A transform may add one to any single row,
/// so each batch is looked at before it is written or compared.
/// </summary>
/// <param name="due">The columns to create. The list outlives this binding, so that the next one creates what this one adds to it.</param>
internal sealed class AddedColumnDetector(List<AddedColumn> due)
{
    private readonly List<AddedColumnTable> _tables = [];
    private readonly List<AddedColumn> _dropped = [];
    private Action<string>? _warn;
    private bool _mayAlter;

    public bool IsIdle => !_tables.Exists(table => table.PairsByName);

    /// <summary>Gets all the columns whose values are dropped, whenever there is a new one.</summary>
    public Func<IReadOnlyList<AddedColumn>, Task>? OnDropped { get; set; }

    public void Add(AddedColumnTable table) => _tables.Add(table);

    public List<AddedColumn> DueFor(SourceTable source)
    {
        lock (due)
            return due.FindAll(column => column.Entry == source.Name);
    }

    /// <summary>Until this is called, nothing is noticed. So a domain that is only read on behalf of another stops nothing.</summary>
    /// <param name="mayAlter">Whether the command alters managed tables when it binds the domain again.</param>
    public void Start(bool mayAlter, Action<string> warn) => (_mayAlter, _warn) = (mayAlter, warn);

    /// <exception cref="SyncException">With <see cref="Fault.Outdated"/>, if a column has to be created first.</exception>
    public async Task InspectAsync(IEnumerable<Entity> entities)
    {
        if (_warn is null)
            return;

        List<AddedColumn> found =
        [
            .. from table in _tables
            where table.PairsByName
            from column in AddedColumn.FindIn(entities, table.Source, name => Lacks(table, name))
            select column,
        ];
        if (Report(found) is { } dropped && OnDropped is { } store)
            await store(dropped);
    }

    /// <summary>Acts on those of the columns that a table lacks.</summary>
    /// <returns>All the columns whose values are dropped, if one of them is new; else null.</returns>
    /// <exception cref="SyncException">With <see cref="Fault.Outdated"/>, if a column has to be created first.</exception>
    public IReadOnlyList<AddedColumn>? Report(IEnumerable<AddedColumn> columns)
    {
        List<(AddedColumnTable Table, AddedColumn Column)> lacking =
        [
            .. from column in columns
            from table in _tables
            where table.Source.Name == column.Entry && Lacks(table, column.Name)
            select (table, column),
        ];
        if (lacking.FindAll(pair => _mayAlter && pair.Table.Creates(pair.Column.Name)) is [var first, ..] creatable)
        {
            lock (due)
                creatable.ForEach(pair => TryAdd(due, pair.Column));
            throw new SyncException(
                Fault.Outdated,
                $"A transform adds the column {first.Column.Name}, which {first.Table.Name} has to get first."
            );
        }

        lock (_dropped)
        {
            var fresh = lacking.FindAll(pair => TryAdd(_dropped, pair.Column));
            fresh.ForEach(pair => _warn?.Invoke(Warning(pair.Table, pair.Column)));
            return fresh.Count > 0 ? [.. _dropped] : null;
        }
    }

    private static bool TryAdd(List<AddedColumn> columns, AddedColumn column)
    {
        bool isNew = !columns.Exists(known => known.Is(column.Entry, column.Name));
        if (isNew)
            columns.Add(column);
        return isNew;
    }

    private static string Warning(AddedColumnTable table, AddedColumn column)
    {
        string fix = table.Creates(column.Name)
            ? "`syncengine backfill` creates and fills it."
            : "To leave it out, list the table's \"columns\" in target.json. To keep it, add it and do a `syncengine backfill`"
                + (table.AddStatement is { } add ? $". To add it, run: {add(column)};" : ".");
        return $"A transform adds the column {column.Name} to {column.Entry}, but {table.Name} lacks it, so its values are neither written nor compared. {fix}";
    }

    /// <summary>A managed table gets every column. Otherwise an entry may be split over tables, and one of them is enough.</summary>
    private bool Lacks(AddedColumnTable table, string column) =>
        table.PairsByName
        && !table.Stores(column)
        && (
            table.Creates(column)
            || !_tables.Exists(other => other.Source.Name == table.Source.Name && other.Stores(column))
        );
}

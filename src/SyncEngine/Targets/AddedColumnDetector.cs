using SyncEngine.Faults;
using SyncEngine.Sources;
using SyncEngine.Telemetry;

namespace SyncEngine.Targets;

/// <summary>What <see cref="AddedColumnDetector"/> needs to know about one target table.</summary>
/// <param name="Stored">The source column names whose values the table stores.</param>
/// <param name="PairsByName">
/// False if <c>target.json</c> lists the table's columns, so that any other column is left out on purpose.
/// </param>
/// <param name="Creates">Whether the engine would create a missing column of a given name.</param>
/// <param name="AddStatement">Builds the statement that adds a column. Null for a view.</param>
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
/// Detects a column that a transform adds and that the target table lacks. A transform may add a column to any single
/// row, so every batch is inspected before it is written or compared.
/// </summary>
/// <param name="due">
/// The columns to create. The caller keeps this list, so that the next binding of the domain creates them.
/// </param>
internal sealed class AddedColumnDetector(List<AddedColumn> due)
{
    private readonly List<AddedColumnTable> _tables = [];
    private readonly List<AddedColumn> _dropped = [];
    private Action<CodedMessage>? _warn;
    private bool _mayAlter;

    public bool IsIdle => !_tables.Exists(table => table.PairsByName);

    /// <summary>
    /// Called whenever another column is found whose values are dropped. It receives all such columns.
    /// </summary>
    public Func<IReadOnlyList<AddedColumn>, Task>? OnDropped { get; set; }

    public void Add(AddedColumnTable table) => _tables.Add(table);

    public List<AddedColumn> DueFor(SourceTable source)
    {
        lock (due)
            return due.FindAll(column => column.Entry == source.Name);
    }

    /// <summary>
    /// Switches the detection on. It stays off for a domain that is bound only as another domain's co-writer, so that
    /// its columns cannot stop that other domain.
    /// </summary>
    /// <param name="mayAlter">Whether the command alters managed tables when it binds the domain again.</param>
    public void Start(bool mayAlter, Action<CodedMessage> warn) => (_mayAlter, _warn) = (mayAlter, warn);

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

    /// <summary>
    /// Handles each column that its table lacks: has it created if the engine manages the table, and otherwise warns.
    /// </summary>
    /// <returns>All the columns whose values are dropped, if one of them is new; otherwise null.</returns>
    /// <remarks>Throws <see cref="Fault.Outdated"/> if a column has to be created first.</remarks>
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

    private static CodedMessage Warning(AddedColumnTable table, AddedColumn column)
    {
        string fix = table.Creates(column.Name)
            ? "`syncengine backfill` creates and fills it."
            : "To leave it out, list the table's \"columns\" in target.json. To keep it, add it and do a `syncengine backfill`"
                + (table.AddStatement is { } add ? $". To add it, run: {add(column)};" : ".");
        return new CodedMessage(
            MessageCode.AddedColumnMissing,
            $"A transform adds the column {column.Name} to {column.Entry}, but {table.Name} lacks it, so its values are neither written nor compared. {fix}"
        );
    }

    /// <summary>
    /// Whether a column counts as missing. A managed table must have every column. Otherwise an entry may be split over
    /// several tables, and it is enough that one of them stores the column.
    /// </summary>
    private bool Lacks(AddedColumnTable table, string column) =>
        table.PairsByName
        && !table.Stores(column)
        && (
            table.Creates(column)
            || !_tables.Exists(other => other.Source.Name == table.Source.Name && other.Stores(column))
        );
}

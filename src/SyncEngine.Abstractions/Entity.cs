namespace SyncEngine;

/// <summary>All rows of a domain that share one key, by the name of their entry in <c>source.json</c>.</summary>
public sealed class Entity
{
    private NameList _tables;
    private List<Row>?[] _rows;

    /// <summary>
    /// The position of the table whose rows are first in <see cref="_rows"/>. In a copy of many tables an entity has rows of
    /// only one, and room for all would take far more memory than the rows.
    /// </summary>
    private int _first;
    private IReadOnlyDictionary<string, Lookup> _lookups;

    /// <summary>Creates an empty entity, for testing a transform with no database.</summary>
    public Entity()
        : this(NameList.Empty, [], new Dictionary<string, Lookup>()) { }

    internal Entity(NameList tables, List<Row>?[] rows, IReadOnlyDictionary<string, Lookup> lookups, int first = 0)
    {
        _first = first;
        _tables = tables;
        _rows = rows;
        _lookups = lookups;
    }

    /// <summary>The names of the entity's tables.</summary>
    public IReadOnlyList<string> Tables => _tables.All;

    /// <summary>
    /// The rows of one table, which may be added to and removed from. Setting replaces them with a copy of the list.
    /// </summary>
    /// <exception cref="KeyNotFoundException">The table that is read does not exist.</exception>
    public IList<Row> this[string table]
    {
        get => AllRows()[_tables.Require(table, "table")] ??= [];
        set
        {
            if (_tables.IndexOf(table) < 0)
                _tables = _tables.With(table);
            AllRows()[_tables.IndexOf(table)] = [.. value];
        }
    }

    /// <summary>A reference table of the domain.</summary>
    /// <exception cref="KeyNotFoundException">The domain has no such lookup.</exception>
    public Lookup Lookup(string name) =>
        _lookups.TryGetValue(name, out Lookup? lookup)
            ? lookup
            : throw new KeyNotFoundException(
                $"There is no lookup \"{name}\". Known: {string.Join(", ", _lookups.Keys)}."
            );

    /// <summary>Gives this entity a lookup, for testing a transform with no database.</summary>
    /// <returns>This entity.</returns>
    public Entity WithLookup(string name, params IEnumerable<Row> rows)
    {
        _lookups = new Dictionary<string, Lookup>(_lookups, StringComparer.OrdinalIgnoreCase)
        {
            [name] = new([.. rows.Select(row => row.Copy())]),
        };
        return this;
    }

    internal List<Row>? RowsAt(int table) => (uint)(table - _first) < (uint)_rows.Length ? _rows[table - _first] : null;

    private List<Row>?[] AllRows()
    {
        if (_rows.Length < _tables.Count)
        {
            var all = new List<Row>?[_tables.Count];
            _rows.CopyTo(all, _first);
            (_rows, _first) = (all, 0);
        }

        return _rows;
    }
}

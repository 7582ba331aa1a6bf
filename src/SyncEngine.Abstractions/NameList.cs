using System.Collections.Concurrent;

namespace SyncEngine;

/// <summary>
/// An ordered list of column names (or table names), shared by all rows (or entities) that have those names.
/// </summary>
internal sealed class NameList
{
    private const int Ambiguous = -2;

    private readonly string[] _names;
    private readonly Dictionary<string, int> _exact = new(StringComparer.Ordinal);
    private readonly Dictionary<string, int> _anyCase = new(StringComparer.OrdinalIgnoreCase);
    private readonly ConcurrentDictionary<string, NameList> _extensions = new(StringComparer.Ordinal);

    public NameList(IEnumerable<string> names)
    {
        _names = [.. names];
        for (int i = 0; i < _names.Length; i++)
        {
            _exact.TryAdd(_names[i], i);
            _anyCase[_names[i]] = _anyCase.ContainsKey(_names[i]) ? Ambiguous : i;
        }
    }

    public static NameList Empty { get; } = new([]);

    public IReadOnlyList<string> All => _names;

    public int Count => _names.Length;

    /// <summary>
    /// The position of the name. An exact match is preferred to one that differs in case. Returns -1 if there is no
    /// match.
    /// </summary>
    public int IndexOf(string name)
    {
        if (_exact.TryGetValue(name, out int index))
            return index;
        if (!_anyCase.TryGetValue(name, out index))
            return -1;
        return index == Ambiguous
            ? throw new KeyNotFoundException(
                $"\"{name}\" matches several names that differ only in case. Spell it exactly."
            )
            : index;
    }

    public int Require(string name, string what)
    {
        int index = IndexOf(name);
        return index >= 0
            ? index
            : throw new KeyNotFoundException($"There is no {what} \"{name}\". Known: {string.Join(", ", _names)}.");
    }

    /// <summary>
    /// This list with one more name. Adding the same name again returns the same instance, so a write plan can be
    /// cached per list.
    /// </summary>
    public NameList With(string name) =>
        _extensions.GetOrAdd(name, static (added, names) => new([.. names, added]), _names);
}

using SyncEngine.Keys;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Ordering;

/// <summary>A row's values in the columns that constraints use, by name.</summary>
internal sealed class ConstraintValues(IEnumerable<KeyValuePair<string, object?>> values)
    : Dictionary<string, object?>(values)
{
    /// <summary>
    /// Returns text that is equal for any two rows that a collation might consider equal. A false match is harmless: it
    /// only orders two rows needlessly.
    /// </summary>
    /// <returns>Null if one of the values is NULL, unless NULLs match.</returns>
    public string? MatchKey(IEnumerable<string> columns, bool matchesNulls = false) =>
        ValuesOf(columns) is var values && (matchesNulls || !values.Contains(null))
            ? string.Join('\0', values.Select(Normalize))
            : null;

    public object?[] ValuesOf(IEnumerable<string> columns) =>
        [.. columns.Select(column => this.GetValueOrDefault(column))];

    private static string Normalize(object? value) =>
        value switch
        {
            null => "",
            decimal or double or float => ExactNumber.From(value)?.WithoutTrailingZeros().ToString() ?? "NaN",
            _ => ValueText.Format(value).Trim().ToUpperInvariant(),
        };
}

/// <summary>One row that a write inserts, updates or deletes.</summary>
internal sealed class RowChange(PipelineWritePlan plan, TableMapping table, int position, Key entity)
{
    public PipelineWritePlan Plan => plan;

    public TableMapping Table => table;

    /// <summary>The position of the row's entity in the write.</summary>
    public int Position => position;

    /// <summary>
    /// The row as it was read from the target, beginning with <see cref="TableMapping.IdentifyingColumns"/>. Null for a
    /// new row.
    /// </summary>
    public object?[]? Stored { get; init; }

    /// <summary>The values of <see cref="Stored"/>, by column name.</summary>
    public ConstraintValues? Original { get; init; }

    /// <summary>The row to write. Null for a row that is deleted.</summary>
    public TargetRow? Wanted { get; init; }

    /// <summary>
    /// The row's values just before its main step runs. Null if the target does not have the row at that point.
    /// </summary>
    public ConstraintValues? Before { get; set; }

    /// <summary>The row's values just after its main step has run.</summary>
    public ConstraintValues? After { get; init; }

    /// <summary>The columns that are set to NULL before the main steps, to break a cycle.</summary>
    public HashSet<Column> NulledFirst { get; } = [];

    /// <summary>The columns that its main step leaves NULL, and that are filled after all main steps.</summary>
    public HashSet<Column> FilledLast { get; } = [];

    /// <summary>Whether the row is deleted before the main steps, to break a cycle.</summary>
    public bool IsDeletedEarly => Stored is not null && Before is null;

    public StaleRow Stale => new(entity, Stored![..table.IdentifyingColumns.Length]);

    /// <summary>The row as its main step writes it, with NULL in the <see cref="FilledLast"/> columns.</summary>
    public TargetRow WithDelayedNulls()
    {
        TargetRow row = Wanted!.Value;
        return row with
        {
            Values = [.. row.Values.Select((value, i) => FilledLast.Contains(row.Layout.Columns[i]) ? null : value)],
        };
    }
}

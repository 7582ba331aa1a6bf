using SyncEngine.Keys;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Planning;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Ordering;

/// <summary>A row's values in the columns that constraints use, by name.</summary>
internal sealed class ConstraintValues(IEnumerable<KeyValuePair<string, object?>> values)
    : Dictionary<string, object?>(values)
{
    /// <summary>Text that is equal wherever a collation might call the values equal. A match too many only orders two rows needlessly.</summary>
    /// <returns>Null if one of them is NULL, unless NULLs match.</returns>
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

    /// <summary>That of its entity in the write.</summary>
    public int Position => position;

    /// <summary>The row as it was read, beginning with <see cref="TableMapping.IdentifyingColumns"/>; null for a new one.</summary>
    public object?[]? Stored { get; init; }

    /// <summary>The same by name.</summary>
    public ConstraintValues? Original { get; init; }

    /// <summary>Null for a row that is deleted.</summary>
    public TargetRow? Wanted { get; init; }

    /// <summary>What the row holds when its turn comes; null if the target does not have it then.</summary>
    public ConstraintValues? Before { get; set; }

    /// <summary>What its turn leaves.</summary>
    public ConstraintValues? After { get; init; }

    /// <summary>The columns that are set to NULL before any row's turn.</summary>
    public HashSet<Column> NulledFirst { get; } = [];

    /// <summary>The columns that its turn leaves NULL, to be filled after the last one.</summary>
    public HashSet<Column> FilledLast { get; } = [];

    /// <summary>Whether it is deleted before any row's turn.</summary>
    public bool IsDeletedEarly => Stored is not null && Before is null;

    public StaleRow Stale => new(entity, Stored![..table.IdentifyingColumns.Length]);

    /// <summary>The row as its turn writes it.</summary>
    public TargetRow WithDelayedNulls()
    {
        TargetRow row = Wanted!.Value;
        return row with
        {
            Values = [.. row.Values.Select((value, i) => FilledLast.Contains(row.Layout.Columns[i]) ? null : value)],
        };
    }
}

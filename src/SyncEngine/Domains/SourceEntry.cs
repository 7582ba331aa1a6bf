using SyncEngine.Configuration;

namespace SyncEngine.Domains;

/// <summary>
/// An entry's <c>query_type</c>. An extract holds the entity's rows. Staging holds extra rows, whose changes do not
/// sync the entity. A lookup is a whole reference table. Changes only yields the keys of changed entities.
/// </summary>
internal enum QueryType
{
    Extract,
    Staging,
    Lookup,
    Changes,
}

/// <summary>The unit of a numeric stamp, which counts from 1970.</summary>
internal enum StampUnit
{
    Seconds,
    Milliseconds,
}

/// <summary>
/// A table under an entry's <c>watch</c>. A change to one of its rows syncs the entity whose key is in
/// <c>KeyColumns</c>.
/// </summary>
internal sealed record WatchedTable(LocatedName Table, IReadOnlyList<LocatedName> KeyColumns)
{
    /// <summary>
    /// A query that returns the entity keys for a changed row, as an alternative to <c>KeyColumns</c>.
    /// </summary>
    public LocatedName? Keys { get; init; }
}

/// <summary>How an entry's rows join to those of its parent entry (<c>parent</c> and <c>on</c>).</summary>
/// <param name="On">
/// The join's columns. <c>Target</c> is the entry's own column, and <c>Source</c> is the parent's.
/// </param>
internal sealed record EntryLink(LocatedName Parent, IReadOnlyList<ColumnMapping> On)
{
    /// <summary>The array column in a name such as <c>tag_ids[]</c>; null if the name has no such suffix.</summary>
    public static LocatedName? ArrayIn(LocatedName name) =>
        name.Text.EndsWith("[]", StringComparison.Ordinal) ? name with { Text = name.Text[..^2].TrimEnd() } : null;
}

/// <summary>An item of an entry's <c>computed</c>: a column whose value is a SQL expression over the row.</summary>
internal sealed record ComputedColumnDefinition(LocatedName Name, LocatedName Sql);

/// <summary>One entry of <c>source.json</c>: a table or a query.</summary>
internal sealed record SourceEntry(string Name, QueryType Type, Place Place)
{
    public LocatedName? Table { get; init; }

    public LocatedName? Query { get; init; }

    /// <summary>Null for an entry that has the key's columns itself, and for a lookup.</summary>
    public EntryLink? Link { get; init; }

    public LocatedName? Where { get; init; }

    /// <summary>The columns to read. Null reads every column.</summary>
    public IReadOnlyList<LocatedName>? Columns { get; init; }

    public IReadOnlyList<LocatedName> Exclude { get; init; } = [];

    public IReadOnlyList<ColumnMask> Masks { get; init; } = [];

    public IReadOnlyList<ComputedColumnDefinition> Computed { get; init; } = [];

    /// <summary>Columns that discovery copies although it would hold them back.</summary>
    public IReadOnlyList<LocatedName> Include { get; init; } = [];

    /// <summary>Set if discovery has made this entry.</summary>
    public DiscoveredTable? Discovered { get; init; }

    public LocatedName? ChangedColumn { get; init; }

    public StampUnit? ChangedUnit { get; init; }

    /// <summary>SQL that is appended to the query to find changed rows (<c>incremental_dt</c>).</summary>
    public LocatedName? ChangeFilter { get; init; }

    /// <summary>
    /// SQL that is appended to the query to read one entity (<c>retry_records</c> or <c>staging_records</c>).
    /// </summary>
    public LocatedName? KeyFilter { get; init; }

    public IReadOnlyList<WatchedTable> Watch { get; init; } = [];

    /// <summary>A digest of the entry's settings and its query.</summary>
    public string Fingerprint { get; init; } = "";

    public bool HoldsRows => Type is QueryType.Extract or QueryType.Staging;

    public bool MakesEntity => Type == QueryType.Extract && Link is null;

    public bool MarksChanges => Type is QueryType.Extract or QueryType.Changes;

    public bool LeavesColumnsOut => Columns is not null || Exclude.Count > 0;

    /// <summary>
    /// Whether polling can find this entry's changes. A <c>changes</c> entry needs no stamp: without one, all its keys
    /// are loaded on every run.
    /// </summary>
    public bool CanBePolled =>
        Type == QueryType.Changes || (MarksChanges && (ChangedColumn ?? ChangeFilter) is not null);
}

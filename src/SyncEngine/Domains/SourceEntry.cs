using SyncEngine.Configuration;

namespace SyncEngine.Domains;

internal enum QueryType
{
    Extract,
    Staging,
    Lookup,
    Changes,
}

/// <summary>What a stamp that is a number counts, since 1970.</summary>
internal enum StampUnit
{
    Seconds,
    Milliseconds,
}

/// <summary>A table whose changes mark an entity, and its columns that hold the key.</summary>
internal sealed record WatchedTable(LocatedName Table, IReadOnlyList<LocatedName> KeyColumns)
{
    /// <summary>A query that gives the keys for a changed row, in place of those columns.</summary>
    public LocatedName? Keys { get; init; }
}

/// <summary>How an entry hangs on another.</summary>
/// <param name="On">Pairs of its own column (as target) and its parent's (as source).</param>
internal sealed record EntryLink(LocatedName Parent, IReadOnlyList<ColumnMapping> On);

/// <summary>One entry of <c>source.json</c>: a table or a query.</summary>
internal sealed record SourceEntry(string Name, QueryType Type, Place Place)
{
    public LocatedName? Table { get; init; }

    public LocatedName? Query { get; init; }

    /// <summary>Null for an entry that carries the key itself, and for a lookup.</summary>
    public EntryLink? Link { get; init; }

    public LocatedName? Where { get; init; }

    /// <summary>Null takes every column.</summary>
    public IReadOnlyList<LocatedName>? Columns { get; init; }

    public IReadOnlyList<LocatedName> Exclude { get; init; } = [];

    public LocatedName? ChangedColumn { get; init; }

    public StampUnit? ChangedUnit { get; init; }

    /// <summary><c>incremental_dt</c>.</summary>
    public LocatedName? ChangeFilter { get; init; }

    /// <summary><c>retry_records</c> or <c>staging_records</c>.</summary>
    public LocatedName? KeyFilter { get; init; }

    public IReadOnlyList<WatchedTable> Watch { get; init; } = [];

    public bool HoldsRows => Type is QueryType.Extract or QueryType.Staging;

    public bool MakesEntity => Type == QueryType.Extract && Link is null;

    public bool MarksChanges => Type is QueryType.Extract or QueryType.Changes;

    public bool LeavesColumnsOut => Columns is not null || Exclude.Count > 0;

    /// <summary>A <c>changes</c> entry with no stamp is a list of pending keys, all of which are due on every run.</summary>
    public bool CanBePolled =>
        Type == QueryType.Changes || (MarksChanges && (ChangedColumn ?? ChangeFilter) is not null);
}

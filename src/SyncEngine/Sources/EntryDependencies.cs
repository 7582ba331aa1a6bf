namespace SyncEngine.Sources;

/// <summary>How a kind of change is seen, from the worst way to the best.</summary>
internal enum DetectionMethod
{
    None,

    /// <summary>Only a comparison finds it.</summary>
    Audit,
    Stamp,

    /// <summary>Everything is read again.</summary>
    Full,
    Log,
}

/// <summary>One way in which the changes of a table lead to an entry's entities.</summary>
/// <param name="Table">Its full name; null if it is not known which of the entry's tables bears the stamp.</param>
internal sealed record FollowedTable(SourceTable Entry, string? Table, DetectionMethod By)
{
    /// <summary>Whether the engine found it by itself.</summary>
    public bool IsInferred { get; init; }

    /// <summary>Whether it also sees a row that leaves the entry's query.</summary>
    public bool IsUnfiltered { get; init; }

    /// <summary>The heirs that it leaves out.</summary>
    public IReadOnlyList<string> Except { get; init; } = [];

    public string Digest => Values.Digest.Of([Entry.Name, Table, By.ToString(), .. Except])[..12];
}

/// <summary>A table that holds rows of its own, with its partitions.</summary>
/// <param name="Name">With its schema, where the database has them.</param>
internal sealed record BaseTable(string Name)
{
    /// <summary>The tables whose rows include its own: those that it inherits from, or is a partition of.</summary>
    public IReadOnlyList<string> Ancestors { get; init; } = [];

    /// <summary>Whether it changes only as a whole, which the binding notices.</summary>
    public bool IsMaterialized { get; init; }

    /// <summary>The code that triggers run for its inserts, its updates and its deletes.</summary>
    public (string Insert, string Update, string Delete) Triggers { get; init; } = ("", "", "");

    /// <summary>The names of the tables that this code writes, without their schemas.</summary>
    public (List<string> Insert, List<string> Update, List<string> Delete) TriggerTargets { get; init; } = ([], [], []);

    /// <summary>Whether a foreign key changes its rows when another table's are deleted.</summary>
    public bool IsSetByForeignKey { get; init; }

    public string ShortName => Name[(Name.IndexOf('.') + 1)..];
}

/// <summary>All that one entry's rows depend on.</summary>
internal sealed record EntryDependencies(SourceTable Entry, IReadOnlyList<BaseTable> Tables)
{
    /// <summary>The tables that functions read for it, each with the function's name.</summary>
    public IReadOnlyList<(string Function, BaseTable Table)> Hidden { get; init; } = [];

    /// <summary>The names of the tables that it reads more than once.</summary>
    public IReadOnlyList<string> Repeated { get; init; } = [];

    public bool HasViews { get; init; }

    /// <summary>A word by which its rows change as time passes, such as <c>now</c>.</summary>
    public string? Clock { get; init; }

    /// <summary>A function that it calls, and that may give another result for the same rows.</summary>
    public string? VolatileFunction { get; init; }

    /// <summary>Whether its query, or a view behind it, has a condition of its own.</summary>
    public bool HasCondition { get; init; }

    /// <summary>The pairs of column names that its joins make equal, in lower case and in both orders.</summary>
    public IReadOnlyList<(string, string)> Equalities { get; init; } = [];

    /// <summary>Its windows, DISTINCT ONs and row limits.</summary>
    public IReadOnlyList<CrossRowClause> CrossRowClauses { get; init; } = [];

    /// <summary>
    /// Whether it has <c>over (</c>, DISTINCT ON or a final LIMIT, or names a table twice after FROM or JOIN. Log capture refuses
    /// such a query unless it has a <c>watch</c>. Other ways to relate rows only get a warning, since working domains have them.
    /// </summary>
    public bool IsPlainlyAcrossRows { get; init; }

    /// <summary>Whether it reads one table, row by row, and through no view or function.</summary>
    public bool IsOfOneTable => this is { Tables: [_], HasViews: false, Hidden: [], IsPlainlyAcrossRows: false };

    /// <summary>Whether one of its tables is among some names, such as those that a trigger writes.</summary>
    public bool ReadsAnyOf(IReadOnlyList<string> names) =>
        Tables.Any(table => names.Contains(table.ShortName, StringComparer.OrdinalIgnoreCase));
}

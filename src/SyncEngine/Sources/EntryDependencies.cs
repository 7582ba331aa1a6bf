namespace SyncEngine.Sources;

/// <summary>
/// How the engine detects a table's inserts, updates or deletes, ordered from the worst method to the best.
/// </summary>
internal enum DetectionMethod
{
    None,

    /// <summary>Only the audit's comparison of source and target finds the change.</summary>
    Audit,
    Stamp,

    /// <summary>The change is found by reading every entity again.</summary>
    Full,
    Log,
}

/// <summary>States that the engine detects the changes of one table for one entry, and by which method.</summary>
/// <param name="Table">
/// The table's full name; null if it is not known which of the entry's tables has the stamp.
/// </param>
internal sealed record FollowedTable(SourceTable Entry, string? Table, DetectionMethod By)
{
    /// <summary>Whether the engine inferred the table, which the domain's files do not list.</summary>
    public bool IsInferred { get; init; }

    /// <summary>Whether a change is also detected if it makes a row stop matching the entry's query.</summary>
    public bool IsUnfiltered { get; init; }

    /// <summary>The full names of the inheriting tables whose changes are not detected.</summary>
    public IReadOnlyList<string> Except { get; init; } = [];

    public string Digest => Values.Digest.Of([Entry.Name, Table, By.ToString(), .. Except])[..12];
}

/// <summary>
/// A table or materialized view that an entry reads, directly or through views. Its partitions count as part of it.
/// </summary>
/// <param name="Name">The name with its schema, where the database has schemas.</param>
internal sealed record BaseTable(string Name)
{
    /// <summary>
    /// The tables that this one inherits from or is a partition of. Reading one of them also reads this table's rows.
    /// </summary>
    public IReadOnlyList<string> Ancestors { get; init; } = [];

    /// <summary>
    /// Whether it is a materialized view. That changes only when it is refreshed, which the binding comparison notices.
    /// </summary>
    public bool IsMaterialized { get; init; }

    /// <summary>The source code of the table's insert, update and delete triggers.</summary>
    public (string Insert, string Update, string Delete) Triggers { get; init; } = ("", "", "");

    /// <summary>The tables that each kind of trigger writes, without their schemas.</summary>
    public (List<string> Insert, List<string> Update, List<string> Delete) TriggerTargets { get; init; } = ([], [], []);

    /// <summary>Whether the table has a foreign key with ON DELETE SET NULL or SET DEFAULT.</summary>
    public bool IsSetByForeignKey { get; init; }

    public string ShortName => Name[(Name.IndexOf('.') + 1)..];
}

/// <summary>
/// What one entry's rows depend on: tables, functions, the clock and other rows. Coverage is worked out from this.
/// </summary>
internal sealed record EntryDependencies(SourceTable Entry, IReadOnlyList<BaseTable> Tables)
{
    /// <summary>
    /// The tables that are read inside functions which the entry calls, each with the function's name.
    /// </summary>
    public IReadOnlyList<(string Function, BaseTable Table)> Hidden { get; init; } = [];

    /// <summary>The names of the tables that the entry reads more than once, as in a self-join.</summary>
    public IReadOnlyList<string> Repeated { get; init; } = [];

    public bool HasViews { get; init; }

    /// <summary>
    /// A word in the entry's SQL that reads the current time, such as <c>now</c>; null if there is none.
    /// </summary>
    public string? Clock { get; init; }

    /// <summary>
    /// A function that the entry calls, and that may give another result for the same rows; null if there is none.
    /// </summary>
    public string? VolatileFunction { get; init; }

    /// <summary>Whether the entry's query, or a view behind it, has a WHERE or a HAVING.</summary>
    public bool HasCondition { get; init; }

    /// <summary>
    /// The pairs of column names that the entry's joins make equal, in lower case and in both orders.
    /// </summary>
    public IReadOnlyList<(string, string)> Equalities { get; init; } = [];

    /// <summary>The entry's window functions, DISTINCT ONs, GROUP BYs and row limits.</summary>
    public IReadOnlyList<CrossRowClause> CrossRowClauses { get; init; } = [];

    /// <summary>
    /// Whether the query has <c>over (</c>, DISTINCT ON or a final LIMIT, or names a table twice after FROM or JOIN.
    /// Log capture refuses such a query unless it has a <c>watch</c>. Other ways in which one row can affect another
    /// get only a warning, because domains that already work use them.
    /// </summary>
    public bool IsPlainlyAcrossRows { get; init; }

    /// <summary>
    /// Whether the entry reads a single table, through no view or function, and no row plainly affects another.
    /// </summary>
    public bool IsOfOneTable => this is { Tables: [_], HasViews: false, Hidden: [], IsPlainlyAcrossRows: false };

    /// <summary>Whether the entry reads any of the named tables, such as those that a trigger writes.</summary>
    public bool ReadsAnyOf(IReadOnlyList<string> names) =>
        Tables.Any(table => names.Contains(table.ShortName, StringComparer.OrdinalIgnoreCase));
}

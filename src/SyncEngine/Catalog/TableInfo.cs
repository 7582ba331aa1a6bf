using System.Text.Json.Serialization;
using SyncEngine.Configuration;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Catalog;

/// <summary>A table or view, as its database's catalog describes it.</summary>
/// <param name="Schema">Null in a database that has no schemas.</param>
/// <param name="Sql">The quoted, qualified name.</param>
internal sealed record TableInfo(string? Schema, string Name, string Sql, IReadOnlyList<Column> Columns)
{
    /// <summary>Changes if the table is dropped and created again, in a database that gives tables an id.</summary>
    public string Id { get; init; } = Sql;

    /// <summary>False if <see cref="Id"/> is only the name, and so changes with a rename.</summary>
    public bool HasOwnId => Id != Sql;

    /// <summary>The synonym through which the table was found, if any.</summary>
    public string? Synonym { get; init; }

    public TableName QualifiedName => new(Schema, Name);

    public string FullName => QualifiedName.ToString();

    public IReadOnlyList<TableIndex> Indexes { get; init; } = [];

    /// <summary>For each privilege that the role lacks on the table, the GRANT statement that gives it.</summary>
    public IReadOnlyDictionary<string, string> MissingRights { get; init; } = new Dictionary<string, string>();

    /// <summary>
    /// False if the role may hold a privilege in a way that the catalog query does not see. A missing privilege is then
    /// only a warning.
    /// </summary>
    public bool RightsAreCertain { get; init; } = true;

    public bool IsView { get; init; }

    /// <summary>Whether a row policy may hide some of its rows from the role.</summary>
    public bool HasRowSecurity { get; init; }

    /// <summary>
    /// Whether the table has an ON CONFLICT clause (SQLite), which silently skips or replaces a row that breaks a
    /// constraint.
    /// </summary>
    public bool ResolvesConflicts { get; init; }

    /// <summary>Whether tables that the role cannot see may have foreign keys to this one.</summary>
    public bool MayHideReferrers { get; init; }

    /// <summary>
    /// The other names through which its rows can be written: its partitions, its partitioned parent, and a simple view
    /// of it or the table under such a view.
    /// </summary>
    public IReadOnlyList<string> Relatives { get; init; } = [];

    /// <summary>
    /// Whether new rows may be inserted by the driver's bulk path, such as COPY. That path bypasses rules and row
    /// security.
    /// </summary>
    public bool TakesBulkInserts { get; init; }

    /// <summary>Whether it is a partition, or other tables inherit from it, so that its rows are also another table's.</summary>
    public bool SharesRows { get; init; }

    /// <summary>The ids of the tables that inherit from it at any depth, without its partitions. Reading it gives their rows too.</summary>
    public IReadOnlyList<string> InheritedBy { get; init; } = [];

    /// <summary>For each column's name, an id that a rename keeps. Empty if the catalog has no such ids.</summary>
    public IReadOnlyDictionary<string, string> ColumnIds { get; init; } = new Dictionary<string, string>();

    /// <summary>
    /// The columns that identify a row: the primary key, or else a unique index of NOT NULL columns. Empty if there is neither.
    /// </summary>
    public IReadOnlyList<string> RowKey =>
        PrimaryKey.Count > 0
            ? PrimaryKey
            : Indexes
                .FirstOrDefault(index =>
                    index.IsUnique
                    && index.Columns.All(name => Columns.Any(column => column.Name == name && !column.IsNullable))
                )
                ?.Columns
                ?? [];

    public IReadOnlyList<string> PrimaryKey => Indexes.FirstOrDefault(index => index.IsPrimary)?.Columns ?? [];

    public bool HasIndexOn(string column) =>
        IsView || Indexes.Any(index => index.Columns is [var first, ..] && first == column);

    public bool Is(TableName name) => Name == name.Name && Schema == name.Schema;

    /// <param name="names">Column names as the catalog spells them.</param>
    public Column[] ColumnsNamed(IEnumerable<string> names) =>
        [.. names.Select(name => Problems.Matches(name, Columns, column => column.Name)[0])];

    public void RequireRights(Place place, Problems problems, params string[] rights)
    {
        (Severity severity, string verb) = RightsAreCertain
            ? (Severity.MissingRight, "lacks")
            : (Severity.Warning, "may lack");
        foreach (string right in rights.Where(MissingRights.ContainsKey))
            problems.Add(
                new(
                    severity,
                    MessageCode.MissingPrivilege,
                    place,
                    $"The role {verb} {right} for {Name}.",
                    $"Run: {MissingRights[right]}"
                )
            );
    }
}

/// <summary>An index or a key constraint of a table.</summary>
/// <param name="IsUnique">
/// Whether it is unique over all rows and is checked immediately, so that an upsert can rely on it.
/// </param>
internal sealed record TableIndex(IReadOnlyList<string> Columns, bool IsUnique, bool IsPrimary)
{
    /// <summary>Whether committed rows are unique in these columns. A deferrable constraint ensures that too.</summary>
    public bool IsUniqueAtCommit { get; init; } = IsUnique;

    /// <summary>Whether it has a condition, or is of another kind than the database's ordinary one.</summary>
    public bool IsSpecial { get; init; }
}

/// <summary>A table's name as a user wrote it: <c>orders</c>, <c>shop.orders</c> or <c>"odd.name"</c>.</summary>
internal sealed record TableName(
    [property: JsonPropertyName("schema")] string? Schema,
    [property: JsonPropertyName("name")] string Name
)
{
    public static TableName Parse(string text, string? schema = null)
    {
        int dot = text.StartsWith('"') ? text.IndexOf("\".", 1, StringComparison.Ordinal) + 1 : text.IndexOf('.');
        return dot > 0 ? new(Unquote(text[..dot]), Unquote(text[(dot + 1)..])) : new(schema, Unquote(text));
    }

    /// <summary>Writes a schema's or a table's name so that <see cref="Parse"/> reads it as one name.</summary>
    public static string QuoteIfNeeded(string name) =>
        name.AsSpan().ContainsAny('.', '"') ? $"\"{name.Replace("\"", "\"\"")}\"" : name;

    public override string ToString() => Schema is null ? Name : $"{Schema}.{Name}";

    private static string Unquote(string name) => name is ['"', .. var inner, '"'] ? inner.Replace("\"\"", "\"") : name;
}

/// <summary>A foreign key constraint, as the catalog describes it.</summary>
internal sealed record ForeignKey(
    TableName Child,
    IReadOnlyList<string> ChildColumns,
    TableName Parent,
    IReadOnlyList<string> ParentColumns
)
{
    /// <summary>Whether it has ON DELETE CASCADE.</summary>
    public bool Cascades { get; init; }

    /// <summary>Whether it has ON DELETE SET NULL or SET DEFAULT.</summary>
    public bool Detaches { get; init; }

    public bool ActsOnDelete => Cascades || Detaches;

    /// <summary>Whether it has an ON UPDATE action, so that changing the parent's key changes the child rows.</summary>
    public bool ActsOnUpdate { get; init; }

    /// <summary>Whether a transaction can put off the check until it commits.</summary>
    public bool IsDeferrable { get; init; }
}

/// <summary>Looks up tables and foreign keys in a database's catalog.</summary>
internal interface ICatalog
{
    /// <summary>False for a SQLite file that has not been created yet.</summary>
    bool Exists { get; }

    /// <summary>
    /// Finds the table that a name refers to. If the name is unknown or ambiguous, reports a problem and returns null.
    /// </summary>
    Task<TableInfo?> ResolveTableAsync(TableName name, Place place, Problems problems, CancellationToken cancel);

    Task<IReadOnlyList<ForeignKey>> ListForeignKeysAsync(CancellationToken cancel);

    /// <summary>
    /// Lists the application's tables. Views, system tables and the tables of extensions are left out.
    /// </summary>
    /// <param name="schema">Null for the schemas in the search path.</param>
    Task<IReadOnlyList<UserTable>> ListUserTablesAsync(string? schema, CancellationToken cancel);

    /// <summary>Lists the application's tables in all schemas, including those that the role may not read.</summary>
    Task<IReadOnlyList<UserTable>> ListAllTablesAsync(CancellationToken cancel);

    /// <summary>Describes many tables at once. A name that means no single table is left out of the result.</summary>
    Task<IReadOnlyDictionary<TableName, TableInfo>> DescribeTablesAsync(
        IEnumerable<TableName> names,
        CancellationToken cancel
    );

    Task<DatabaseLocation> ReadLocationAsync(CancellationToken cancel);

    Task<bool> IsEmptyAsync(TableInfo table, CancellationToken cancel);

    /// <summary>
    /// Samples how many child rows a parent row has. It looks at the first hundred parents that have children, and
    /// stops counting at 20,000.
    /// </summary>
    Task<IReadOnlyList<long>> SampleFanOutAsync(
        TableInfo parent,
        TableInfo child,
        ForeignKey link,
        CancellationToken cancel
    );

    /// <summary>
    /// Samples the average size of each column's values, in characters of JSON. It reads the first hundred rows, or fewer
    /// if those are very large.
    /// </summary>
    Task<IReadOnlyList<long>> SampleValueSizesAsync(
        TableInfo table,
        IReadOnlyList<Column> columns,
        CancellationToken cancel
    );
}

/// <summary>An application's table.</summary>
/// <param name="PartitionOf">The topmost partitioned table, if this table is a partition.</param>
internal sealed record UserTable(TableName Name, TableName? PartitionOf = null)
{
    /// <summary>An id that a rename keeps; null if the catalog has none.</summary>
    public string? Id { get; init; }

    /// <summary>Whether it is one of the engine's own tables: a control table or a Quartz table.</summary>
    public bool IsEngines =>
        Name.Name.ToLowerInvariant()
            is "data_sync_control"
                or "data_sync_error"
                or "data_sync_state"
                or "data_sync_queue"
        || Name.Name.StartsWith("sync_qrtz_", StringComparison.OrdinalIgnoreCase);
}

using SyncEngine.Configuration;
using SyncEngine.Values;

namespace SyncEngine.Catalog;

/// <summary>A table or view, as its database's catalog describes it.</summary>
/// <param name="Schema">Null in a database that has no schemas.</param>
/// <param name="Sql">The quoted, qualified name.</param>
internal sealed record TableInfo(string? Schema, string Name, string Sql, IReadOnlyList<Column> Columns)
{
    /// <summary>Changes if the table is dropped and created again, where the database can tell.</summary>
    public string Id { get; init; } = Sql;

    /// <summary>The other name by which it was found.</summary>
    public string? Synonym { get; init; }

    public TableName QualifiedName => new(Schema, Name);

    public string FullName => QualifiedName.ToString();

    public IReadOnlyList<TableIndex> Indexes { get; init; } = [];

    /// <summary>The statement that grants each right which the role lacks, by the right's name.</summary>
    public IReadOnlyDictionary<string, string> MissingRights { get; init; } = new Dictionary<string, string>();

    /// <summary>False where a right can also be held in ways that the catalog query does not see.</summary>
    public bool RightsAreCertain { get; init; } = true;

    public bool IsView { get; init; }

    /// <summary>Whether a row policy may hide some of its rows from the role.</summary>
    public bool IsPoliced { get; init; }

    /// <summary>Whether it declares that a row which breaks a constraint is skipped or replaces another, unless a statement says otherwise.</summary>
    public bool ResolvesConflicts { get; init; }

    /// <summary>Whether tables that the role cannot see may refer to it.</summary>
    public bool MayHideReferrers { get; init; }

    /// <summary>The other names under which its rows can be written: partitions, what it is a partition of, and either side of a simple view.</summary>
    public IReadOnlyList<string> Relatives { get; init; } = [];

    /// <summary>Whether new rows may go in by the driver's bulk path, which rules and row security would not see.</summary>
    public bool TakesBulkInserts { get; init; }

    public IReadOnlyList<string> PrimaryKey => Indexes.FirstOrDefault(index => index.IsPrimary)?.Columns ?? [];

    public bool HasIndexOn(string column) =>
        IsView || Indexes.Any(index => index.Columns is [var first, ..] && first == column);

    public bool Is(TableName name) => Name == name.Name && Schema == name.Schema;

    /// <param name="names">As the catalog gave them.</param>
    public Column[] ColumnsNamed(IEnumerable<string> names) =>
        [.. names.Select(name => Problems.Matches(name, Columns, column => column.Name)[0])];

    public void RequireRights(Place place, Problems problems, params string[] rights)
    {
        (Severity severity, string verb) = RightsAreCertain
            ? (Severity.MissingRight, "lacks")
            : (Severity.Warning, "may lack");
        foreach (string right in rights.Where(MissingRights.ContainsKey))
            problems.Add(new(severity, place, $"The role {verb} {right} for {Name}.", $"Run: {MissingRights[right]}"));
    }
}

/// <param name="IsUnique">Whether it is unique over all rows and checked at once, so that an upsert can rely on it.</param>
internal sealed record TableIndex(IReadOnlyList<string> Columns, bool IsUnique, bool IsPrimary)
{
    /// <summary>Whether committed rows are unique in these columns. A deferrable constraint ensures that too.</summary>
    public bool IsUniqueAtCommit { get; init; } = IsUnique;
}

/// <summary>A table's name as a user wrote it: <c>orders</c>, <c>shop.orders</c> or <c>"odd.name"</c>.</summary>
internal sealed record TableName(string? Schema, string Name)
{
    public static TableName Parse(string text, string? schema = null)
    {
        int dot = text.StartsWith('"') ? text.IndexOf("\".", 1, StringComparison.Ordinal) + 1 : text.IndexOf('.');
        return dot > 0 ? new(Unquote(text[..dot]), Unquote(text[(dot + 1)..])) : new(schema, Unquote(text));
    }

    public override string ToString() => Schema is null ? Name : $"{Schema}.{Name}";

    private static string Unquote(string name) => name is ['"', .. var inner, '"'] ? inner.Replace("\"\"", "\"") : name;
}

internal sealed record ForeignKey(
    TableName Child,
    IReadOnlyList<string> ChildColumns,
    TableName Parent,
    IReadOnlyList<string> ParentColumns
)
{
    /// <summary>Whether deleting a parent deletes its children.</summary>
    public bool Cascades { get; init; }

    /// <summary>Whether deleting a parent sets its children's columns to NULL, or to their defaults.</summary>
    public bool Detaches { get; init; }

    public bool ActsOnDelete => Cascades || Detaches;

    /// <summary>Whether changing a value that is referred to changes the rows that refer to it.</summary>
    public bool ActsOnUpdate { get; init; }

    /// <summary>Whether a transaction can put off the check until it commits.</summary>
    public bool IsDeferrable { get; init; }
}

/// <summary>A database's description of itself.</summary>
internal interface ICatalog
{
    /// <summary>False for a file that has yet to be created.</summary>
    bool Exists { get; }

    /// <summary>The one table that a name means; otherwise reports that it is unknown or ambiguous.</summary>
    Task<TableInfo?> ResolveTableAsync(TableName name, Place place, Problems problems, CancellationToken cancel);

    Task<IReadOnlyList<ForeignKey>> ListForeignKeysAsync(CancellationToken cancel);

    /// <summary>The tables that hold users' rows: no views, and none of the server's or an extension's.</summary>
    /// <param name="schema">Null for those that need none named.</param>
    Task<IReadOnlyList<UserTable>> ListUserTablesAsync(string? schema, CancellationToken cancel);

    /// <summary>How many rows refer to each of the first hundred parents, of those that have any. Counting stops at 20,000.</summary>
    Task<IReadOnlyList<long>> SampleFanOutAsync(
        TableInfo parent,
        TableInfo child,
        ForeignKey link,
        CancellationToken cancel
    );
}

/// <param name="PartitionOf">The table at the top, if this is a partition.</param>
internal sealed record UserTable(TableName Name, TableName? PartitionOf = null)
{
    /// <summary>Whether it is a control table, or one of a cluster's scheduler.</summary>
    public bool IsEngines =>
        Name.Name.ToLowerInvariant()
            is "data_sync_control"
                or "data_sync_error"
                or "data_sync_state"
                or "data_sync_queue"
        || Name.Name.StartsWith("sync_qrtz_", StringComparison.OrdinalIgnoreCase);
}

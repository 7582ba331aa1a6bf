using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Binding;

/// <summary>
/// Generates the statements that make a target table fit its source entry. They never drop or narrow a column. The
/// primary key is the only constraint that they create, so the target accepts whatever the source later allows.
/// </summary>
/// <param name="leading">The source's columns that hold the entity's key.</param>
/// <param name="added">
/// Columns that transforms add. Their types are guessed from values, so they are created but never widened.
/// </param>
internal sealed class TableDdl(
    SqlDialect dialect,
    TargetTable target,
    SourceTable source,
    IEnumerable<string> leading,
    IReadOnlyList<Column>? added = null
)
{
    /// <summary>
    /// The suffix of the name of the index that finds an entity's rows. An existing index is recognized by its columns,
    /// not by its name.
    /// </summary>
    public const string IndexSuffix = "_entity";

    /// <summary>Each column that the source fills, under its name in the target.</summary>
    private readonly (Column Wanted, string From)[] _columns =
    [
        .. from pair in target.Columns?.Select(mapping => (Name: mapping.Target.Text, From: mapping.Source.Text))
            ?? source.Columns.Concat(added ?? []).Select(column => (column.Name, From: column.Name))
        from column in Problems.Matches(pair.From, source.Columns.Concat(added ?? []), column => column.Name).Take(1)
        select (column with { Name = pair.Name }, column.Name),
    ];

    /// <summary>The source columns that other entries link to. The target's tables are joined by them.</summary>
    public IEnumerable<string> Linked { get; init; } = [];

    /// <summary>The name of the column that marks a deleted row; null if rows are not marked.</summary>
    public string? DeletedColumn { get; init; }

    /// <summary>The columns for vectors and their hashes.</summary>
    public IReadOnlyList<Column> EmbeddingColumns { get; init; } = [];

    /// <summary>The columns that the engine fills itself. A clash with a source column is reported once the table exists.</summary>
    private IEnumerable<Column> OwnColumns =>
        EmbeddingColumns
            .Concat(DeletedColumn is { } name ? [new(name, ColumnType.Instant)] : [])
            .Where(own => Problems.Matches(own.Name, _columns, column => column.Wanted.Name) is []);

    /// <summary>The quoted names of the columns that find an entity's rows in this table: the link columns of a linked entry, and otherwise the leading columns.</summary>
    private IEnumerable<string> LookupColumns => FilledFrom(source.Link?.Own.Select(column => column.Name) ?? leading);

    /// <param name="takenNames">Names that are in use, which the table's index must avoid.</param>
    public IEnumerable<string> Create(TableName name, IEnumerable<string>? takenNames = null)
    {
        string Column(string text) =>
            QuoteName(
                Problems.Matches(text, _columns, column => column.Wanted.Name) is [var only] ? only.Wanted.Name : text
            );

        string schema = name.Schema is null
            ? ""
            : $"{dialect.Quote(dialect.Capabilities.FoldsNewNames ? dialect.Fold(name.Schema) : name.Schema)}.";
        string table = schema + QuoteName(name.Name);
        string[] key = [.. target.PrimaryKey.Select(column => Column(column.Text))];
        string[] lookupColumns = [.. LookupColumns];
        string[] indexed = key is [] || lookupColumns.Contains(key[0]) ? [] : lookupColumns;
        IEnumerable<string> lines = _columns
            .Select(column => column.Wanted)
            .Concat(OwnColumns)
            .Select(column => Define(column, key, indexed));

        // PostgreSQL calls the key's index TABLE_pkey, which would keep a later table of that name from being created.
        string constraint =
            takenNames?.Contains($"{name.Name}_pkey", StringComparer.OrdinalIgnoreCase) == true
                ? $"constraint {NewName("_pkey")} "
                : "";
        if (key.Length > 0)
            lines = lines.Append($"{constraint}primary key ({string.Join(", ", key)})");
        yield return $"create table {table} (\n    {string.Join(",\n    ", lines)}\n)";
        if (indexed.Length == 0)
            yield break;

        yield return $"create index {(dialect.Capabilities.QualifiesIndexNames ? schema : "")}{NewName(IndexSuffix)} on {table} ({string.Join(", ", indexed)})";

        string NewName(string suffix) =>
            dialect.Quote(GeneratedNames.Of(dialect, InTargetCase(name.Name), InTargetCase(suffix), takenNames));
    }

    public IEnumerable<string> Alter(TableInfo table)
    {
        foreach (Column own in OwnColumns.Where(column => Find(column, table) is null))
            yield return Add(table, own);

        foreach ((Column wanted, string from) in _columns)
        {
            if (Find(wanted, table) is not { } held)
            {
                yield return Add(table, wanted);
                continue;
            }

            // Do not change the kind of a column that has a default or an identity, which may not suit the new kind.
            ColumnType? wider =
                held.IsGenerated || !source.Has(from) ? null : dialect.Values.WiderThan(held.Type, wanted.Type);
            if (wider is null || (held.HasDefault && wider.Kind != held.Type.Kind))
                continue;

            foreach (string statement in dialect.Ddl.WidenColumn(table, held, wider))
                yield return statement;
        }
    }

    public string Add(TableInfo table, Column column) => $"alter table {table.Sql} add {Define(column, [], [])}";

    /// <summary>The columns that would have to be created, and whose names are too long for the database.</summary>
    /// <param name="table">Null if it does not exist yet.</param>
    public IEnumerable<string> ListOverlongColumns(TableInfo? table) =>
        from column in _columns.Select(column => column.Wanted).Concat(EmbeddingColumns)
        where !GeneratedNames.Fits(dialect, column.Name) && (table is null || Find(column, table) is null)
        select column.Name;

    /// <summary>
    /// Returns a warning for each column whose type does not fit the source's, and that widening cannot fix.
    /// </summary>
    public IEnumerable<string> DescribeMisfits(TableInfo table) =>
        _columns
            .Where(column => source.Has(column.From))
            .Select(column => (column.Wanted, Held: Find(column.Wanted, table)))
            .Where(pair => pair.Held is { IsGenerated: false } && !TypeWidening.Keeps(pair.Held.Type, pair.Wanted.Type))
            .Select(pair =>
                $"{table.Name}.{pair.Held!.Name} is {pair.Held.Type.Name} in the target and {pair.Wanted.Type.Name} in the source, so its values are converted. "
                + "Give it the source's type, or drop it for the next run to add again."
            );

    /// <summary>
    /// Finds the table's column for a wanted one. Case is ignored, unless the candidate is spelled exactly like another
    /// source column.
    /// </summary>
    private Column? Find(Column wanted, TableInfo table) =>
        Problems
            .Matches(wanted.Name, table.Columns, column => column.Name)
            .Find(held => held.Name == wanted.Name || !_columns.Any(other => other.Wanted.Name == held.Name));

    private string QuoteName(string name) => dialect.Quote(InTargetCase(name));

    /// <summary>
    /// Folds a name to the target's default case if all the source's names are in capitals, which shows that the source
    /// folds them too.
    /// </summary>
    private string InTargetCase(string name)
    {
        bool hasLowerCase = source
            .Columns.Select(column => column.Name)
            .Append(source.Name)
            .Any(text => text.Any(char.IsLower));
        return hasLowerCase && !dialect.Capabilities.FoldsNewNames ? name : dialect.Fold(name);
    }

    private IEnumerable<string> FilledFrom(IEnumerable<string> sourceColumns) =>
        from name in sourceColumns
        from column in Problems.Matches(name, _columns, column => column.From).Take(1)
        select QuoteName(column.Wanted.Name);

    /// <summary>Returns the definition of one column.</summary>
    /// <param name="key">The quoted columns of the primary key that is created with it.</param>
    /// <param name="indexed">The quoted columns of the other index that is created with it.</param>
    private string Define(Column column, string[] key, string[] indexed)
    {
        string name = QuoteName(column.Name);
        bool isKey = key.Contains(name);
        int indexColumns = Math.Max(isKey ? key.Length : 0, indexed.Contains(name) ? indexed.Length : 0);
        string type =
            isKey || LookupColumns.Concat(FilledFrom(Linked)).Contains(name)
                ? dialect.Ddl.DeclareKey(column.Type, indexColumns)
                : column.DeclaredAs ?? dialect.Ddl.Declare(column.Type);
        bool isIdentity = isKey && key.Length == 1 && column is { HasDefault: true, Type.Kind: ValueKind.Integer };
        return $"{name} {type}".TrimEnd() + (isIdentity ? dialect.Ddl.Identity : "") + (isKey ? " not null" : "");
    }
}

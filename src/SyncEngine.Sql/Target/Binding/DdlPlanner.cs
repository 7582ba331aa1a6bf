using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Binding;

/// <summary>
/// Plans the DDL for one target table. It reads what <see cref="TableDdl"/> needs from the catalog, and reports
/// anything that would make the statements fail.
/// </summary>
/// <param name="manages">
/// Whether the engine will run the statements. If not, they are only advice, and nothing is reported.
/// </param>
internal sealed class DdlPlanner(
    SqlDatabase database,
    TargetContext binding,
    TargetCatalog catalog,
    bool manages,
    CancellationToken cancel
)
{
    private SqlDialect Dialect => database.Dialect;

    /// <param name="table">Null if the table does not exist yet.</param>
    /// <returns>The statements to run, and a warning for each column that no statement can make fit.</returns>
    public async Task<(List<string> Statements, List<string> Mismatches)> PlanAsync(
        TargetTable target,
        SourceTable source,
        TableName name,
        TableInfo? table,
        IReadOnlyList<Column> embeddingColumns
    )
    {
        IEnumerable<string> leading = binding is { WholeTable: null, Key: { } key }
            ? key.Columns.Select(column => column.Name)
            : [];
        List<Column> added = manages ? await ListAddedAsync(target, source, table) : [];
        var ddl = new TableDdl(Dialect, target, source, leading, added)
        {
            EmbeddingColumns = embeddingColumns,
            DeletedColumn = ((TableTargetDefinition)binding.Definition).DeletedColumn?.Text,
            Linked =
                from child in binding.Tables
                where child.Link?.Parent.Ordinal == source.Ordinal
                from column in child.Link!.Theirs
                select column.Name,
        };
        foreach (string column in ddl.ListOverlongColumns(table))
            RequireFit(column, target, "Give the column a shorter name under \"columns\".");
        return table is null
            ? (await CreateAsync(ddl, target, name), [])
            : ([.. ddl.Alter(table)], manages ? [.. ddl.DescribeMisfits(table)] : []);
    }

    /// <summary>
    /// Registers a table with the <see cref="AddedColumnDetector"/>, so that runs notice a column that transforms add
    /// and the table lacks.
    /// </summary>
    public void WatchAddedColumns(TargetTable target, SourceTable source, TableInfo table)
    {
        if (binding.Domain.Transforms.IsEmpty)
            return;

        var ddl = new TableDdl(Dialect, target, source, []);
        IEnumerable<string> stored = target.Columns?.Select(mapping => mapping.Source.Text)
            ?? table.Columns.Select(column => column.Name);
        binding.AddedColumns.Add(
            new(
                table.Name,
                source,
                [.. stored],
                PairsByName: target.Columns is null,
                Creates: name => manages && !table.IsView && CanName(name),
                AddStatement: table.IsView ? null : column => ddl.Add(table, column.ToColumn())
            )
        );
    }

    /// <summary>
    /// The columns that transforms are known to add. Transforms may call a service, so they are run on a sample only
    /// for a new table, or for a missing column that <c>target.json</c> names.
    /// </summary>
    private async Task<List<Column>> ListAddedAsync(TargetTable target, SourceTable source, TableInfo? table)
    {
        List<string> named =
        [
            .. from pair in target.Columns?.Select(mapping => (To: mapping.Target.Text, From: mapping.Source.Text))
                ?? target.PrimaryKey.Select(column => (To: column.Text, From: column.Text))
            where !source.Has(pair.From) && Problems.Matches(pair.To, table?.Columns ?? [], held => held.Name) is []
            select pair.From,
        ];
        bool needsSample = named.Count > 0 || (table is null && target.Columns is null);
        List<AddedColumn> added = binding.AddedColumns.DueFor(source);
        if (needsSample && binding.SampleAddedAsync is { } sample)
            added.AddRange(await sample(source));

        // A column that target.json names has to exist even if no value has been seen yet. It is created as text, which
        // can hold any value.
        added.AddRange(
            named
                .Where(binding.Domain.Transforms.Mentions)
                .Select(name => new AddedColumn(source.Name, name, ValueKind.Text))
        );
        return
        [
            .. added
                .Where(column => !source.Has(column.Name) && (target.Columns is not null || CanName(column.Name)))
                .DistinctBy(column => column.Name, StringComparer.OrdinalIgnoreCase)
                .Select(column => column.ToColumn()),
        ];
    }

    private bool CanName(string column) => column != "" && GeneratedNames.Fits(Dialect, column);

    private async Task<List<string>> CreateAsync(TableDdl ddl, TargetTable target, TableName name)
    {
        RequireFit(name.Name, target, "Give a shorter \"table_name\", and name the entry in \"source\".");
        (string? schema, string? createSchema) = await FindSchemaAsync(name.Schema, target);
        IEnumerable<string> taken = (
            database.Exists
                ? await catalog.ListNamesAsync(Dialect.Ddl.NamesInUse(schema, TableDdl.IndexSuffix), cancel)
                : []
        ).Concat(
            ((TableTargetDefinition)binding.Domain.Target).Tables.Select(other => TableName.Parse(other.Name.Text).Name)
        );
        List<string> statements = [.. ddl.Create(name with { Schema = schema }, taken)];
        return createSchema is null ? statements : [createSchema, .. statements];
    }

    /// <returns>The schema as the database spells it, and the statement that creates it if it is missing.</returns>
    private async Task<(string? Name, string? Create)> FindSchemaAsync(string? given, TargetTable target)
    {
        if (given is null || Dialect.Ddl.SchemasNamed(given) is not { } query)
            return (null, null);
        if (Problems.Matches(given, await catalog.ListNamesAsync(query, cancel), name => name) is [var found, ..])
            return (found, null);

        RequireFit(given, target, "Give a shorter \"schema\".");
        string? create = Dialect.Ddl.CreateSchema(given);
        if (create is null)
            Report(
                target,
                $"The connection {database.Name} has no schema \"{given}\", and the engine cannot create one there.",
                "Correct the name, or have a DBA create a user of that name."
            );
        return (given, create);
    }

    /// <summary>
    /// Reports a name that is too long. PostgreSQL would truncate it without an error, and the engine would never find
    /// the object again.
    /// </summary>
    private void RequireFit(string name, TargetTable target, string fix)
    {
        if (!GeneratedNames.Fits(Dialect, name))
            Report(
                target,
                $"\"{name}\" is longer than the {Dialect.Capabilities.MaxNameBytes} bytes that a name may have in {database.Name}.",
                fix
            );
    }

    private void Report(TargetTable target, string message, string fix)
    {
        if (manages)
            binding.Problems.Error(MessageCode.CannotCreateTable, target.Name.Place, message, fix);
    }
}

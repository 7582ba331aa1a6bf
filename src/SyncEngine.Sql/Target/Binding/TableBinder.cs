using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Embeddings;
using SyncEngine.Sources;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Sql.Target.Embeddings;
using SyncEngine.Sql.Target.Mapping;
using SyncEngine.Sql.Target.Reading;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Binding;

/// <summary>
/// Binds a table target: checks <c>target.json</c> against the target's catalog and the source's columns, and builds
/// the <see cref="SqlTarget"/>.
/// </summary>
internal sealed class TableBinder(
    SqlDatabase database,
    TargetContext binding,
    TableTargetDefinition definition,
    TargetCatalog catalog
)
{
    private readonly Problems _problems = binding.Problems;
    private readonly ConstraintCache _constraints = new(database, catalog.ForeignKeys);
    private readonly List<string> _typeMismatches = [];

    /// <summary>Whether an entity's rows are deleted one by one. A table with no key is replaced as a whole instead.</summary>
    private bool Deletes => definition.OnMissing != OnMissing.Keep && binding.WholeTable is null;

    public static async Task<ITarget?> BindAsync(SqlDatabase database, TargetContext binding, CancellationToken cancel)
    {
        if (binding.Definition is not TableTargetDefinition definition)
        {
            binding.Problems.Error(
                MessageCode.WrongConnectionType,
                binding.Definition.Connection.Place,
                $"The connection {database.Name} is a database, but the file describes an index.",
                "Name an opensearch connection in \"connection\"."
            );
            return null;
        }

        int errors = binding.Problems.ErrorCount;
        var catalog = (TargetCatalog)(
            binding.Shared.Value ??= await TargetCatalog.ReadAsync(
                database,
                (TableTargetDefinition)binding.Domain.Target,
                cancel
            )
        );
        var binder = new TableBinder(database, binding, definition, catalog);
        var embeddings = new TableEmbeddingBinder(
            binding,
            (table, source, embedders) => binder.BindAsync(table, source, embedders, cancel),
            table => binder.FindTableAsync(table, cancel)
        );
        List<(TableMapping? Mapping, Place Place)> bound = [];
        foreach (TargetTable table in definition.Tables)
            bound.AddRange((await embeddings.BindWithChunksAsync(table)).Select(mapping => (mapping, table.Place)));
        List<TableMapping?> tables = bound.ConvertAll(table => table.Mapping);

        if (binder.Deletes && binding.Key is not null && !tables.Contains(null))
            new ParentLinkBinder(database.Dialect, binding.Problems).Bind(
                tables!,
                bound.ConvertAll(table => table.Place)
            );
        if (binding.Problems.ErrorCount > errors || binding.Key is null || tables.Contains(null))
            return null;

        var mapper = new EntityRowMapper(
            database.Dialect,
            binding.Key,
            tables!,
            definition.OnMissing != OnMissing.Keep
        );
        (SqlCatalogMonitor server, CatalogSnapshot snapshot) = await catalog.MonitorAsync(
            [.. mapper.Tables.Select(table => table.Table)],
            cancel
        );
        var context = new SqlTargetContext(database, binding, mapper, binder._constraints, snapshot.Origin)
        {
            Embedder = embeddings.Bound is [] ? null : new(database, mapper, embeddings.Bound),
        };
        TargetSnapshot written = TableSnapshotBuilder.Of(snapshot, mapper, binding);
        CodedMessage? warning = binder._typeMismatches is []
            ? null
            : new(MessageCode.NotFullyCompared, string.Join(' ', binder._typeMismatches));
        return binding.WholeTable is { } whole
            ? new WholeTableTarget(context, server, written, definition, whole) { ComparisonWarning = warning }
            : new SqlTarget(context, server, written, definition) { ComparisonWarning = warning };
    }

    private async Task<TableMapping?> BindAsync(
        TargetTable target,
        SourceTable? source,
        IReadOnlyList<Embedder> embedders,
        CancellationToken cancel
    )
    {
        int errors = _problems.ErrorCount;
        var vectors = new EmbeddingColumnBinder(database, embedders, _problems);
        if (await FindReadyTableAsync(target, source, vectors, cancel) is not { } table)
            return null;

        _constraints.Add(table);

        Column? Find(LocatedName name) =>
            _problems.Resolve(name, table.Columns, column => column.Name, $"a column of {table.Name}");
        Column[] key = [.. target.PrimaryKey.Select(Find).OfType<Column>().Distinct()];
        Column[] insertOnly = [.. target.InsertOnly.Select(Find).OfType<Column>()];
        List<FilledColumn> filled =
        [
            .. (target.Columns ?? [])
                .Select(mapping => new FilledColumn(Find(mapping.Target)!, mapping.Source))
                .Where(pair => pair.Column is not null),
        ];
        string[] privileges =
            definition.OnMissing == OnMissing.Delete
                ? ["SELECT", "INSERT", "UPDATE", "DELETE"]
                : ["SELECT", "INSERT", "UPDATE"];
        IReadOnlyList<string> extra = target.Write == WriteMode.Upsert ? database.Writer.ExtraRights : [];
        table.RequireRights(target.Place, _problems, [.. privileges, .. extra]);
        var checks = new ColumnChecker(database, binding, _constraints, target, table);
        if (key.Length == target.PrimaryKey.Count && key.Length > 0)
            checks.RequireUniqueIndex(key);

        ComputedColumns expressions = await new ExpressionBinder(database, table, _problems, cancel).BindAsync(
            target,
            key
        );
        if (source is null)
            return null;

        IEnumerable<Column> pairedByName = target.Columns is null ? table.Columns : [];
        foreach (Column column in pairedByName.Where(column => !column.IsGenerated && !expressions.Has(column)))
        {
            // If two target columns differ only in letter case, pair the one that is spelled exactly as in the source.
            bool hasCaseVariant = table.Columns.Any(other =>
                other != column && other.Name.Equals(column.Name, StringComparison.OrdinalIgnoreCase)
            );
            if (hasCaseVariant ? source.Columns.Any(known => known.Name == column.Name) : source.Has(column.Name))
                filled.Add(new(column, new(column.Name, target.Place)));
        }

        new DdlPlanner(database, binding, catalog, definition.ManagesTables, cancel).WatchAddedColumns(
            target,
            source,
            table
        );
        await checks.CheckAsync(source, filled, key, expressions, cancel);
        List<EmbeddingColumns> embeddings = vectors.Bind(table, filled, insertOnly, expressions.Has);
        Column? deletedColumn = definition.DeletedColumn is { } marker
            ? checks.FindDeletedColumn(marker, filled, expressions)
            : null;
        Column[]? leading = source.Entry.Link is null
            ? FindLeading(target, table, filled, key)
            : FindLeadingThroughLinks(source, filled);
        if (Deletes && leading is not null)
            new IndexAdvice(database.Dialect, _problems).Check(table, leading, target.Place);

        if (_problems.ErrorCount > errors)
            return null;

        if (Deletes && leading is [{ Type.Kind: ValueKind.Any } untyped] && !database.Dialect.Values.EnforcesTypes)
            await CheckKindOfKeysAsync(table, untyped, cancel);

        Dictionary<Column, string> sourceNames = filled.ToDictionary(pair => pair.Column, pair => pair.Source.Text);
        var zones = new TimeZonePair(binding.Zone, database.Session.TimeZone ?? TimeZoneInfo.Utc);
        return new TableMapping(database.Dialect, table, source, key, leading, zones)
        {
            SourceNames = sourceNames,
            TakesAddedColumns = target.Columns is null,
            InsertOnly = [.. insertOnly, .. table.Columns.Where(column => column.IsFixed)],
            Expressions = expressions,
            UpdatesFirst = target.Write == WriteMode.UpdateThenInsert,
            Deletes = Deletes,
            DeletedColumn = deletedColumn,
            Embeddings = embeddings,
            IgnoresKeyCase = Deletes && leading is not null && CanIgnoreKeyCase(source, key, leading, sourceNames),
            RespellsKey = binding.Key?.Columns.Any(column => binding.Domain.Transforms.Mentions(column.Name)) == false,
        };
    }

    /// <summary>An untyped column may hold the text "7" beside the number 7, and a search by the source's key finds only one.</summary>
    private async Task CheckKindOfKeysAsync(TableInfo table, Column key, CancellationToken cancel)
    {
        object? wanted = binding.Key!.Columns[0].Type.Kind switch
        {
            ValueKind.Integer or ValueKind.Double => 0L,
            ValueKind.Binary => Array.Empty<byte>(),
            ValueKind.Text => "",
            _ => null,
        };
        List<object> ends = await KeyEnds.ReadAsync(database, _ => table.Sql, key, cancel);
        if (ends.Exists(end => !database.Dialect.Values.HasSameStorageClass(wanted ?? ends[0], end)))
            _typeMismatches.Add(
                $"{table.Name}.{key.Name} holds keys of another kind (numbers, text or bytes) than the source's, so extra rows may go unseen. Delete those rows in the target."
            );
    }

    /// <summary>
    /// Whether a child row may keep its own letter case in its entity's key. The key has to be <c>citext</c> in the source
    /// too, or else <c>Abc</c> and <c>abc</c> could be two entities, and each would delete the other's rows. The entry has
    /// to be searchable, because only the source can say which entity such a row belongs to.
    /// </summary>
    private bool CanIgnoreKeyCase(
        SourceTable source,
        Column[] key,
        Column[] leading,
        Dictionary<Column, string> sourceNames
    )
    {
        bool isChild =
            binding.Domain.Source!.LeadingColumns.Count > 0
            && source != binding.Tables.FirstOrDefault(table => table.Entry.MakesEntity);
        List<ColumnType> textTypes =
        [
            .. from part in leading.Zip(binding.Key!.Columns)
            where part.First.Type.Kind == ValueKind.Text
            from type in new[] { part.First.Type, part.Second.Type, source.TypeOf(SourceName(part.First)) }
            select type,
        ];
        return isChild
            && textTypes is [_, ..]
            && textTypes.TrueForAll(type => type.Storage == "citext")
            && binding.CanFindOwners!(source, Array.ConvertAll(key, SourceName))
            && binding.CanFindOwners(source, Array.ConvertAll(leading, SourceName));

        string SourceName(Column column) => sourceNames.GetValueOrDefault(column, column.Name);
    }

    /// <returns>Null if the table is missing, or if the engine has to alter it first.</returns>
    private async Task<TableInfo?> FindReadyTableAsync(
        TargetTable target,
        SourceTable? source,
        EmbeddingColumnBinder vectors,
        CancellationToken cancel
    )
    {
        bool manages = definition.ManagesTables;
        TableName name = TargetCatalog.NameOf(target, definition, database);
        var lookup = new Problems();
        TableInfo? table =
            !database.Exists || target.Discovered is not null
                ? target.Discovered?.Target
                : await catalog.Tables.ResolveAsync(name, target.Name.Place, lookup, cancel);
        List<string> statements = [];
        if (source is { IsDescribed: true } && table?.IsView != true)
        {
            var planner = new DdlPlanner(database, binding, catalog, manages, cancel);
            (statements, List<string> mismatches) = await planner.PlanAsync(
                target,
                source,
                name,
                table,
                await vectors.PlanAsync(table, cancel)
            );
            _typeMismatches.AddRange(mismatches);
        }

        _problems.AddDdl(statements);
        if (manages)
            return statements.Count == 0 ? table : null;

        if (!database.Exists)
            lookup.Error(
                MessageCode.UnreadableFile,
                definition.Connection.Place,
                $"The SQLite file of the connection {database.Name} does not exist.",
                "Correct its path in appsettings.json."
            );
        foreach (Problem missing in lookup.All)
            _problems.Add(
                missing with
                {
                    Fix =
                        $"{missing.Fix} Or set \"manage_tables\": true in target.json, or run the DDL that `syncengine check` prints.",
                }
            );
        return table;
    }

    /// <summary>The columns that hold the entity's key: those that <c>target.json</c> names, or else those that the source's key fills.</summary>
    private Column[]? FindLeading(TargetTable target, TableInfo table, List<FilledColumn> filled, Column[] key)
    {
        if (binding.Key is null || binding.WholeTable is not null)
            return null;
        if (definition.LeadingColumns.Count is > 0 and int count && count != binding.Key.Columns.Count)
        {
            _problems.Error(
                MessageCode.InvalidKey,
                definition.LeadingColumns[0].Place,
                $"The source's key has {binding.Key.Columns.Count} columns, and this one {count}.",
                "List the same columns, in the same order."
            );
            return null;
        }

        List<Column> leading = [];
        foreach ((int i, Column part) in binding.Key.Columns.Index())
        {
            List<Column> fromKey =
            [
                .. filled
                    .Where(pair => pair.Source.Text.Equals(part.Name, StringComparison.OrdinalIgnoreCase))
                    .Select(pair => pair.Column)
                    .OrderBy(column => !key.Contains(column)),
            ];
            List<Column> named = Problems.Matches(
                definition.LeadingColumns.Count > 0 ? definition.LeadingColumns[i].Text : part.Name,
                table.Columns,
                column => column.Name
            );

            // A column that only has the same name, and is not filled from the key, matters only where rows are deleted
            // by entity.
            Column? found = named.Intersect(fromKey).FirstOrDefault() ?? fromKey.FirstOrDefault();
            if (Deletes)
                found ??= named.Find(column => target.Columns is null || filled.Exists(pair => pair.Column == column));
            if (found is not null)
                leading.Add(found);
            else if (Deletes)
                _problems.Error(
                    MessageCode.InvalidKey,
                    target.Place,
                    $"{table.Name} is not filled with the leading column {part.Name}, so an entity's old rows cannot be found.",
                    "Map that column, or set \"on_missing\" to \"keep\"."
                );
        }

        return leading.Count == binding.Key.Columns.Count ? [.. leading] : null;
    }

    /// <summary>
    /// The columns of a linked entry that hold the entity's key. Only a column that the links make equal to the key
    /// counts, whatever the other columns are called.
    /// </summary>
    private Column[]? FindLeadingThroughLinks(SourceTable source, List<FilledColumn> filled)
    {
        Column?[] carried =
        [
            .. from part in binding.Key?.Columns ?? []
            let name = source.Link is null ? null : source.Carrying(part.Name)
            select filled.Find(pair => pair.Source.Text.Equals(name, StringComparison.OrdinalIgnoreCase)).Column,
        ];
        return carried.Length == 0 || carried.Contains(null) ? null : [.. carried.OfType<Column>()];
    }

    private async Task<TableInfo?> FindTableAsync(TargetTable target, CancellationToken cancel) =>
        database.Exists
            ? await catalog.Tables.ResolveAsync(
                TargetCatalog.NameOf(target, definition, database),
                target.Name.Place,
                new(),
                cancel
            )
            : null;
}

using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.Binding;
using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Loading;
using SyncEngine.Sources;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Hosting;

/// <summary>
/// What would be written for one key: a document, rows, or an error. If all three are null, the source has no such
/// entity.
/// </summary>
internal sealed record EntityPreview(string Key)
{
    public JsonElement? Document { get; init; }

    /// <summary>The rows, by target table.</summary>
    public JsonObject? Tables { get; init; }

    public string? Error { get; init; }
}

/// <summary>
/// Carries out <c>preview</c>, which shows entities as they would be written. It writes nothing, and the target tables
/// need not exist.
/// </summary>
internal sealed class EntityPreviewer(DomainFiles files, DomainBinder binder, ConnectorRegistry connectors)
{
    private const int MaxEntities = 1000;

    /// <param name="selectors">The keys or ranges to show. Null shows the first entities.</param>
    /// <param name="first">How many entities to show if there are no selectors.</param>
    public async Task<IReadOnlyList<EntityPreview>> PreviewAsync(
        IReadOnlyList<string>? selectors,
        CancellationToken cancel,
        int first = 1
    )
    {
        Domain domain = files.HasErrors ? throw new ConfigurationException(files.Problems) : files.RequireSynced();
        var problems = new Problems();
        BoundSource? bound = await binder.BindSourceAsync(domain, problems, cancel);
        problems.ThrowIfErrors();
        List<SourcePipeline> pipelines =
        [
            .. bound!.SourcePipelines.Where(pipeline => pipeline.Entities is not IWholeTableSource),
        ];
        if (
            pipelines.Count > 0
            && selectors?.FirstOrDefault(selector => !pipelines.Exists(pipeline => Fits(pipeline, selector)))
                is { } wrong
        )
            throw KeySelectors.NotAKey(pipelines[0].Entities.Key, wrong, "--keys");

        List<EntityPreview> previews = [];
        foreach (SourcePipeline pipeline in pipelines.TakeWhile(_ => selectors is not null || previews.Count == 0))
        {
            if (await KeysOfAsync(pipeline, selectors, first, cancel) is [_, ..] keys)
                previews.AddRange(await ReadAsync(pipeline, keys, cancel));
        }

        // In a domain of many tables, a key rarely exists in all of them. Show only the tables that have it.
        List<EntityPreview> found = previews.FindAll(preview => preview != new EntityPreview(preview.Key));
        return pipelines.Count > 1 && found.Count > 0 ? found : previews;
    }

    private static bool Fits(SourcePipeline pipeline, string selector) =>
        KeySelectors.Single(pipeline.Entities.Key, pipeline.Plan.Name, selector) is not null
        || KeySelectors.Range(pipeline.Entities.Key, selector) is not null;

    private static async Task<IReadOnlyList<Key>> KeysOfAsync(
        SourcePipeline pipeline,
        IReadOnlyList<string>? selectors,
        int first,
        CancellationToken cancel
    )
    {
        if (selectors is null)
            return await pipeline.Entities.ListKeysAsync(KeyRange.All, null, first, cancel);

        List<Key> keys = [];
        foreach (string selector in selectors)
        {
            if (KeySelectors.Range(pipeline.Entities.Key, selector) is { } range)
                keys.AddRange(await pipeline.Entities.ListKeysAsync(range, null, MaxEntities + 1, cancel));
            else if (KeySelectors.Single(pipeline.Entities.Key, pipeline.Plan.Name, selector) is { } key)
                keys.Add(key);
        }

        return keys.Count <= MaxEntities
            ? [.. keys.Distinct()]
            : throw new ConfigurationException(
                MessageCode.InvalidArgument,
                new Place("--keys"),
                $"A preview takes at most {MaxEntities} entities.",
                "Name fewer."
            );
    }

    private static JsonObject RowOf(Row row, SourceTable source, IEnumerable<(string Name, string From)> columns) =>
        new(
            from column in columns
            let value = row.Contains(column.From) ? row[column.From] : null
            select KeyValuePair.Create(
                column.Name,
                JsonNode.Parse(JsonValues.ToJson(value, source.TypeOf(column.From)), null, JsonValues.ReaderOptions)
            )
        );

    private async Task<List<EntityPreview>> ReadAsync(
        SourcePipeline pipeline,
        IReadOnlyList<Key> keys,
        CancellationToken cancel
    )
    {
        Func<EntityPreview, Entity, EntityPreview> fill = pipeline.Plan.Target is TableTargetDefinition tables
            ? await AsRowsAsync(tables, pipeline.Plan.Tables, cancel)
            : await AsDocumentAsync(cancel);
        List<EntityPreview> previews = [];
        await foreach (EntityBatch batch in pipeline.Reader!.ReadAsync(keys, _ => true, cancel))
        {
            previews.AddRange(batch.Failures.Select(failure => Failed(failure.Key, failure.Error)));
            previews.AddRange(batch.Entities.Select(item => Show(item.Key, item.Entity)));
        }

        return previews;

        EntityPreview Blank(Key key) => new(EntityKeyJson.Format(pipeline.Entities.Key, key, pipeline.Plan.Name));

        EntityPreview Failed(Key key, SyncException error) =>
            Blank(key) with
            {
                Error = error.WithCode() + error.Detail,
            };

        EntityPreview Show(Key key, Entity? entity)
        {
            try
            {
                return entity is null ? Blank(key) : fill(Blank(key), entity);
            }
            catch (SyncException error) when (FaultPolicy.FailsEntity(error))
            {
                return Failed(key, error);
            }
        }
    }

    private async Task<Func<EntityPreview, Entity, EntityPreview>> AsDocumentAsync(CancellationToken cancel)
    {
        var target = (IDocumentTarget)(await binder.BindAsync(files, writes: false, cancel)).Pipelines[0].Target;
        return (blank, entity) => target.HasContent(entity) ? blank with { Document = target.Render(entity) } : blank;
    }

    private async Task<Func<EntityPreview, Entity, EntityPreview>> AsRowsAsync(
        TableTargetDefinition definition,
        IReadOnlyList<SourceTable> entries,
        CancellationToken cancel
    )
    {
        IDatabase database = connectors.Require<IDatabase>(definition.Connection, "a database");
        var problems = new Problems();
        List<(TargetTable Target, SourceTable? Source, string[] Columns)> tables = [];
        foreach (TargetTable table in definition.Tables)
        {
            var name = TableName.Parse(table.Name.Text, table.Schema);
            TableInfo? existing = database.Exists
                ? await database.ResolveTableAsync(name, table.Place, new(), cancel)
                : null;
            SourceTable? source = problems.Resolve(table.Source, entries, item => item.Name, "an entry of source.json");
            bool checksColumns = source is not null && files.Domain!.Transforms.IsEmpty;
            foreach (ColumnMapping mapping in checksColumns ? table.Columns ?? [] : [])
                problems.Resolve(mapping.Source, source!.Columns, column => column.Name, $"a column of {source.Name}");
            IEnumerable<string> made = definition.ManagesTables || existing is null ? source?.Shape.All ?? [] : [];
            string[] held = [.. from column in existing?.Columns ?? [] where !column.IsGenerated select column.Name];
            tables.Add((table, source, [.. held.Concat(made.Except(held, StringComparer.OrdinalIgnoreCase))]));
        }

        problems.ThrowIfErrors();
        return (blank, entity) =>
        {
            JsonObject rows = [];
            foreach ((TargetTable target, SourceTable? source, string[] columns) in tables)
            {
                JsonArray list = (rows[target.Name.Text] ??= new JsonArray()).AsArray();
                foreach (Row row in entity.RowsAt(source!.Ordinal) ?? [])
                    list.Add(RowOf(row, source, ColumnsOf(target, columns, row)));
            }

            return blank with
            {
                Tables = rows,
            };
        };

        static IEnumerable<(string, string)> ColumnsOf(TargetTable target, string[] columns, Row row) =>
            target.Columns?.Select(mapping => (mapping.Target.Text, mapping.Source.Text))
            ?? columns.Where(row.Contains).Select(name => (name, name));
    }
}

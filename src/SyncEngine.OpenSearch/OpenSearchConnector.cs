using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Embeddings;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.OpenSearch.Indexes.Partitions;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Targets;
using SyncEngine.Telemetry;

namespace SyncEngine.OpenSearch;

/// <summary>
/// A configured OpenSearch connection. It validates a domain's <c>target.json</c> against the server and creates the
/// domain's target.
/// </summary>
internal sealed class OpenSearchConnector(OpenSearchClient client, DriverContext context, int bulkBytes) : IConnector
{
    public OpenSearchClient Client => client;

    public async Task<ITarget?> BindTargetAsync(TargetContext binding, CancellationToken cancel)
    {
        Problems problems = binding.Problems;
        if (binding.Definition is not IndexTargetDefinition definition)
        {
            problems.Error(
                MessageCode.WrongConnectionType,
                binding.Definition.Connection.Place,
                $"The connection {client.Name} is OpenSearch, but the file describes tables.",
                "Name a database in \"connection\", or give \"index\" and \"document\"."
            );
            return null;
        }

        int errors = problems.ErrorCount;
        DocumentLayout? layout = definition.Document is { } document
            ? await DocumentLayout.BindAsync(document, "", binding, parent: null)
            : null;
        if (layout is not null && definition.Routing is { } routing)
            await binding.RequireColumnAsync(layout.Source, routing);

        IndexState? state = await IndexAdmin.DescribeAsync(client, definition.Index, cancel);
        List<DocumentEmbedding> embeddings = layout is null
            ? []
            : new DocumentEmbeddingBinder(binding, layout).Bind(definition.Embeddings);
        definition = await new EngineFields(client, binding, state).AddToAsync(definition, embeddings, cancel);
        var mapping = new MappingBuilder(
            definition,
            [.. layout?.AllFields() ?? []],
            [.. context.Extensions.SelectMany(extension => extension.MultiFields(binding.Domain))]
        );
        var admin = new IndexAdmin(client, definition, context.Time);
        admin.Remember(definition.Index, state);
        if (state is { IsDataStream: false, IndexCount: > 1 })
            problems.Error(
                MessageCode.IndexRefused,
                definition.Place,
                $"The alias {definition.Index} has several indexes, so a document could not be replaced or deleted reliably.",
                "Point it at one index, or use a data stream."
            );
        if (state is { IsDataStream: false } && definition.IsDataStream)
            problems.Error(
                MessageCode.IndexRefused,
                definition.Place,
                $"{definition.Index} exists, and is not a data stream.",
                "Choose another name, or remove \"data_stream\"."
            );
        PartitionRule? partitionRule = layout is null
            ? null
            : await PartitionRuleBinder.BindAsync(binding, definition, layout.Source, state);
        if (ReadBackRules.FindProblem(definition, state) is { } unreadable)
            problems.Add(unreadable);
        if (state is null)
            await NewIndexValidator.CheckAsync(client, mapping, problems, cancel);
        if (definition.Pipeline is { } pipeline && await IsMissingAsync(pipeline, cancel))
            problems.Error(
                MessageCode.IndexRefused,
                definition.Place,
                $"There is no ingest pipeline \"{pipeline}\".",
                $"Create it with PUT _ingest/pipeline/{pipeline}."
            );

        bool appendOnly = state?.IsDataStream ?? definition.IsDataStream;
        if (
            appendOnly
            && state is null
            && layout is not null
            && !layout.MayHave("@timestamp")
            && definition.Pipeline is null
            && binding.Domain.Transforms.IsEmpty
        )
            problems.Error(
                MessageCode.IndexRefused,
                definition.Place,
                "A data stream's documents need the field @timestamp.",
                "Map a column to it under \"columns\"."
            );
        foreach (NamedField field in context.Extensions.SelectMany(extension => extension.NamedFields(binding.Domain)))
        {
            new FieldNameChecker(binding, definition, layout, state).Require(field);
            if (
                field.SeparatesTenants
                && TenantFieldRules.FindFlaw(mapping.Expected(state), field.Path.Text) is { } flaw
            )
                problems.Error(MessageCode.InvalidSearchField, field.Path.Place, flaw, TenantFieldRules.Fix);
        }

        if (problems.ErrorCount > errors)
            return null;

        var indexContext = new IndexContext(
            client,
            layout,
            admin,
            mapping,
            new IndexSnapshotReader(client.Hosts, binding, layout, embeddings),
            context.Policy,
            bulkBytes,
            context.Settings.MaxEntityBytes
        )
        {
            Limits = context.Settings.Limits,
            PartitionRule = partitionRule,
            Embeddings = embeddings,
        };
        return appendOnly
            ? new IndexTarget(indexContext, definition.Index, appendOnly)
            : new LiveIndex(indexContext, isPartitioned: partitionRule is not null || state?.Partitions.Count > 0);
    }

    public ValueTask DisposeAsync()
    {
        client.Dispose();
        return ValueTask.CompletedTask;
    }

    /// <summary>
    /// Whether the ingest pipeline is known not to exist. A role may be allowed to use a pipeline but not to read it,
    /// so a denied request counts as "exists".
    /// </summary>
    private async Task<bool> IsMissingAsync(string pipeline, CancellationToken cancel) =>
        await client.GetIfPermittedAsync(OpenSearchClient.Path("_ingest", "pipeline", pipeline), cancel)
            is { Status: 404 };
}

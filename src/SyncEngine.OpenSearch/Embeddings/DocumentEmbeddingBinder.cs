using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Indexes;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Embeddings;

/// <summary>Checks an index's <c>embeddings</c> against the fields of its documents.</summary>
internal sealed class DocumentEmbeddingBinder(TargetContext binding, DocumentLayout layout)
{
    private readonly List<DocumentField> _fields = [.. layout.AllFields()];

    private IEnumerable<string> Paths =>
        _fields.SelectMany(column => MappingBuilder.ParentsOf(column.Path).Append(column.Path)).Distinct();

    public List<DocumentEmbedding> Bind(IReadOnlyList<EmbeddingDefinition> definitions)
    {
        HashSet<string> taken = [.. Paths];
        List<DocumentEmbedding> bound = [];
        foreach (EmbeddingDefinition definition in definitions)
        {
            foreach (string name in new[] { definition.Name.Text, definition.HashName }.Where(name => !taken.Add(name)))
                binding.Problems.Error(
                    MessageCode.InvalidSetting,
                    definition.Name.Place,
                    $"The embedding needs the field \"{name}\", which the documents have already.",
                    "Rename the embedding, or leave that column out."
                );

            List<string> paths = [.. definition.Text.Placeholders.Select(placeholder => Resolve(placeholder.Name))];
            if (binding.FindEmbedder(definition) is { } embedder)
                bound.Add(new(embedder, paths));
        }

        return bound;
    }

    private string Resolve(LocatedName name)
    {
        bool isUnlisted =
            !layout.Source.IsDescribed
            || binding.Domain.Transforms.Mentions(name.Text.Split('.')[^1])
            || _fields.Exists(column =>
                column.Type.Kind is ValueKind.Json or ValueKind.Any
                && name.Text.StartsWith(column.Path + ".", StringComparison.Ordinal)
            );
        return isUnlisted && Problems.Matches(name.Text, Paths, path => path) is []
            ? name.Text
            : binding.Problems.Resolve(name, Paths, path => path, "a field of the documents") ?? "";
    }
}

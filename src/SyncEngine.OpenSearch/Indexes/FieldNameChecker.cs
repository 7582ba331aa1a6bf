using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Targets;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Checks that a field named in <c>search.json</c> exists in the domain's documents, according to its columns and
/// mappings, and suggests a correction if it does not.
/// </summary>
internal sealed class FieldNameChecker(
    TargetContext binding,
    IndexTargetDefinition definition,
    DocumentLayout? layout,
    IndexState? state
)
{
    private readonly DocumentField[] _columns = [.. layout?.AllFields() ?? []];
    private readonly IndexField[] _mapped =
    [
        .. IndexField.Read(definition.Mappings),
        .. IndexField.Read(state?.Mappings ?? []),
    ];

    private IEnumerable<string> Paths =>
        _columns
            .Select(column => column.Path)
            .Concat(_mapped.Select(mapped => mapped.Path))
            .SelectMany(path => MappingBuilder.ParentsOf(path).Append(path))
            .Distinct();

    public void Require(NamedField field)
    {
        (string name, Place place) = field.Path;
        if (Paths.Contains(name))
            return;

        string? parent = MappingBuilder.ParentsOf(name).LastOrDefault(Paths.Contains);
        if (Paths.FirstOrDefault(path => Loosely(path) == Loosely(name)) is { } meant)
            binding.Problems.Error(
                MessageCode.InvalidSearchField,
                place,
                $"\"{name}\" is not a field of the documents.",
                $"Did you mean \"{meant}\"?"
            );
        else if (field.IsStored && parent is not null && IsPlainValue(parent))
            binding.Problems.Error(
                MessageCode.InvalidSearchField,
                place,
                $"\"{name}\" is a sub-field of \"{parent}\", and is not in the documents.",
                $"Write \"{parent}\"."
            );
        else if (!MayHave(name, parent))
            binding.Problems.Error(
                MessageCode.InvalidSearchField,
                place,
                $"\"{name}\" is not a field of the documents.",
                Problems.Suggest(name, Paths)
            );
        else if (field.IsStored && Paths.FirstOrDefault(path => IsTypoOf(name, path)) is { } near)
            binding.Problems.Error(
                MessageCode.InvalidSearchField,
                place,
                $"No document has had \"{name}\".",
                $"Did you mean \"{near}\"? If not, add it to \"mappings\"."
            );
        else if (field.IsStored)
            binding.Problems.Warn(
                MessageCode.FieldMayNotBeHidden,
                place,
                $"The hidden field \"{name}\" is not in the mapping, so it may be misspelled and hide nothing.",
                "Look at a document, or add it to \"mappings\"."
            );
    }

    private static string Loosely(string path) => path.Replace("_", "").Replace("-", "").Trim().ToUpperInvariant();

    /// <summary>
    /// Whether two names differ by one edit. Short names, and names that differ in a digit such as <c>phone1</c> and
    /// <c>phone2</c>, are not treated as typos.
    /// </summary>
    private static bool IsTypoOf(string name, string path) =>
        name.Length > 4
        && name.Where(char.IsDigit).SequenceEqual(path.Where(char.IsDigit))
        && Problems.Distance(name, path) == 1;

    private bool IsPlainValue(string path) =>
        Array.Find(_mapped, mapped => mapped.Path == path) is { } field
            ? field.Type == "text" || field.Exact is not null
            : _columns.Any(column => column.Path == path && column.Type.Kind == ValueKind.Text);

    /// <summary>
    /// Whether documents could have the field although no column or mapping shows it. It could be inside a JSON column,
    /// be a multi-field, or be added by a transform, an ingest pipeline or a direct write.
    /// </summary>
    private bool MayHave(string name, string? parent) =>
        layout is null
        || _columns.Any(column => name.StartsWith($"{column.Path}.", StringComparison.Ordinal))
        || (parent is not null && !Paths.Any(path => path.StartsWith($"{parent}.", StringComparison.Ordinal)))
        || definition.Pipeline is not null
        || !binding.Tables.All(table => table.IsDescribed)
        || binding.Domain.Transforms.Mentions(name.Split('.')[^1]);
}

using System.Runtime.InteropServices;
using System.Text.Json;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.OpenSearch.Embeddings;
using SyncEngine.OpenSearch.Indexes.Writing;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Compares the documents that a batch would write with the stored documents. Pass each stored document to
/// <see cref="Visit"/>, and then call <see cref="Finish"/>.
/// </summary>
internal sealed class BatchComparison : IDisposable
{
    private readonly DocumentDrafts _drafts;
    private readonly Dictionary<Key, DocumentDraft> _expected;
    private readonly Dictionary<Key, Difference> _differences = [];
    private readonly Dictionary<Key, string?> _heldUnder = [];
    private readonly DocumentDiff _diff;
    private readonly IReadOnlyList<DocumentEmbedding> _embeddings;
    private readonly JsonObjectExtender _extender = new();
    private readonly DocumentMerger? _merger;
    private readonly bool _appendOnly;
    private readonly bool _expectsNoRouting;
    private readonly DateTime? _retainedSince;

    /// <param name="entities">
    /// The entities to compare. They are taken from the start until their documents fill
    /// <see cref="IndexContext.PartBytes"/>.
    /// </param>
    /// <param name="appendOnly">Whether to check only that each document exists, as in a data stream.</param>
    /// <param name="usesRouting">Whether a routing value, and not only the id, may decide a document's shard.</param>
    public BatchComparison(
        IndexContext context,
        string index,
        IEnumerable<KeyedEntity> entities,
        bool appendOnly,
        bool usesRouting
    )
    {
        _appendOnly = appendOnly;
        _embeddings = context.Embeddings;
        _retainedSince = context.Admin.LastSeen(index)?.RetainedSince;
        _diff = new(context.Definition.VerifyIgnore, context.HasPipeline(index), context.SourceFilterOf(index))
        {
            MayBeUpdated = context.Definition.Merges,
        };
        _merger = context.Definition.Merges ? new() : null;

        // An ingest pipeline or an alias may give a routing value to a document that was sent without one.
        bool isRoutedByServer =
            context.HasPipeline(index) || context.Admin.LastSeen(index)?.RoutingOf(index) is not null;
        _expectsNoRouting = usesRouting && !isRoutedByServer;

        _drafts = new(context, context.ConvertersOf(index), entities);
        _expected = _drafts.Items.DistinctBy(draft => draft.Key).ToDictionary(draft => draft.Key);
    }

    /// <summary>How many of the given entities this comparison covers.</summary>
    public int Count => _drafts.Items.Count;

    public DocumentAddress[] Addresses =>
        [.. _expected.Values.Select(draft => draft.Address).Where(address => BulkRequest.IsValidId(address.Key))];

    public FetchOptions Fetch => new(source: !_appendOnly && _drafts.Items.Any(draft => draft.IsDocument));

    public void Visit(StoredDocument stored)
    {
        bool isFirstCopy = _heldUnder.TryAdd(stored.Key, stored.Routing);
        if (_appendOnly || _differences.ContainsKey(stored.Key))
            return;

        DocumentDraft expected = _expected[stored.Key];
        if (expected.IsDelete)
        {
            _differences[stored.Key] = new(stored.Key, DifferenceKind.Extra, []);
            return;
        }

        (expected, int unembedded) = WithVectors(expected, stored.Source);
        List<FieldDifference> fields = expected.Error is null ? Compare(expected, stored, isFirstCopy) : [];

        // A comparison may skip a vector's field, but never the question whether the vector is there.
        if (fields is [] && unembedded > 0)
            fields.Add(new(_embeddings[0].Name, null, "(vector)"));
        if (expected.Error is not null || fields.Count > 0)
            _differences[stored.Key] = new(stored.Key, DifferenceKind.Different, fields)
            {
                Error = expected.Error,
                TextsToEmbed = unembedded,
            };
    }

    /// <summary>
    /// Returns the differences, including missing documents. Call it after every stored document has been visited.
    /// </summary>
    public IReadOnlyList<Difference> Finish()
    {
        foreach (
            DocumentDraft draft in _expected.Values.Where(draft =>
                !draft.IsDelete && !_heldUnder.ContainsKey(draft.Key) && !HasExpired(draft)
            )
        )
        {
            (DocumentDraft missing, int unembedded) = WithVectors(draft, default);
            _differences[draft.Key] = new(draft.Key, DifferenceKind.Missing, [])
            {
                Error = missing.Error,
                TextsToEmbed = unembedded,
            };
        }

        return [.. _differences.Values];
    }

    public void Dispose()
    {
        _drafts.Dispose();
        _extender.Dispose();
        _merger?.Dispose();
    }

    /// <summary>
    /// Adds the draft's embeddings, with the stored vector of each text whose hash matches. So a comparison needs no service.
    /// </summary>
    /// <returns>The draft, and how many of its texts have no stored vector.</returns>
    private (DocumentDraft Draft, int Unembedded) WithVectors(DocumentDraft draft, JsonElement stored)
    {
        try
        {
            if (_embeddings.Count == 0 || !draft.IsDocument)
                return (draft, 0);
            var vectors = new DocumentVectors(_embeddings, draft.Json);
            vectors.AddStored(stored);
            return (draft with { Json = vectors.Write(_extender) }, vectors.CountMissing());
        }
        catch (SyncException error)
        {
            return (draft with { Error = error }, 0);
        }
    }

    /// <summary>
    /// Whether the data stream's retention may already have deleted the document. A document with no readable
    /// <c>@timestamp</c> may be of any age, so it counts as expired.
    /// </summary>
    private bool HasExpired(DocumentDraft expected)
    {
        if (_retainedSince is null || expected.Error is not null)
            return false;

        using var document = JsonDocument.Parse(expected.Json, JsonValues.ReaderOptions);
        document.RootElement.TryGetProperty("@timestamp", out JsonElement stamp);
        DateTime? time = stamp.ValueKind switch
        {
            JsonValueKind.String => LenientTimeParser.Read(stamp.GetString()!),
            JsonValueKind.Number when stamp.TryGetInt64(out long count) => LenientTimeParser.Read(count),
            _ => null,
        };
        return !(time >= _retainedSince);
    }

    private List<FieldDifference> Compare(DocumentDraft expected, StoredDocument stored, bool isFirstCopy)
    {
        if (stored.Partition != expected.Address.Partition)
            return [new("_index", stored.Partition, expected.Address.Partition)];

        string? routing = expected.Address.Routing;
        if (stored.Routing != routing && (routing is not null || _expectsNoRouting))
            return [new("_routing", stored.Routing, routing)];
        if (!isFirstCopy)
            return [new("_routing", stored.Routing == routing ? _heldUnder[stored.Key] : stored.Routing, routing)];
        if (stored.Source.ValueKind == JsonValueKind.Undefined)
            return [];

        // A merge keeps the other writers' fields, so those are equal on both sides.
        ReadOnlyMemory<byte> json = _merger?.Merge(
            expected.Json,
            [stored.Source],
            DocumentMerger.VersionOf(stored.Source)
        )
            ?? expected.Json;

        // OpenSearch returns _source exactly as it was sent, so equal documents usually need no parsing.
        if (JsonMarshal.GetRawUtf8Value(stored.Source).SequenceEqual(json.Span))
            return [];

        using var parsed = JsonDocument.Parse(json, JsonValues.ReaderOptions);
        return _diff.Compare(parsed.RootElement, stored.Source);
    }
}

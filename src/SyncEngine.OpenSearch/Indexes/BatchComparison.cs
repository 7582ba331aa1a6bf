using System.Runtime.InteropServices;
using System.Text.Json;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>
/// Compares the documents that a batch would write with the stored documents. Pass each stored document to
/// <see cref="Visit"/>, and then call <see cref="Finish"/>.
/// </summary>
internal sealed class BatchComparison : IDisposable
{
    private readonly PooledBuffer _buffer = new();
    private readonly Dictionary<Key, ExpectedDocument> _expected = [];
    private readonly Dictionary<Key, Difference> _differences = [];
    private readonly Dictionary<Key, string?> _heldUnder = [];
    private readonly IndexContext _context;
    private readonly DocumentDiff _diff;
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
        _context = context;
        _appendOnly = appendOnly;
        _retainedSince = context.Admin.LastSeen(index)?.RetainedSince;
        _diff = new(context.Definition.VerifyIgnore, context.HasPipeline(index), context.SourceFilterOf(index));

        // An ingest pipeline or an alias may give a routing value to a document that was sent without one.
        bool isRoutedByServer =
            context.HasPipeline(index) || context.Admin.LastSeen(index)?.RoutingOf(index) is not null;
        _expectsNoRouting = usesRouting && !isRoutedByServer;

        using var writer = new DocumentWriter(
            context.Layout!,
            context.ConvertersOf(index),
            _buffer,
            context.MaxDocumentBytes
        );
        foreach ((Key key, Entity? entity) in entities.TakeWhile(_ => _buffer.Length < IndexContext.PartBytes))
        {
            _expected[key] = Write(writer, entity);
            Count++;
        }
    }

    /// <summary>How many of the given entities this comparison covers.</summary>
    public int Count { get; }

    public Key[] Keys => [.. _expected.Keys.Where(BulkRequest.IsValidId)];

    public FetchOptions Fetch => new(source: !_appendOnly && _buffer.Length > 0);

    public void Visit(StoredDocument stored)
    {
        bool isFirstCopy = _heldUnder.TryAdd(stored.Key, stored.Routing);
        if (_appendOnly)
            return;

        ExpectedDocument expected = _expected[stored.Key];
        if (expected.Entity is null)
            _differences[stored.Key] = new(stored.Key, DifferenceKind.Extra, []);
        else if (expected.Error is not null)
            _differences[stored.Key] = new(stored.Key, DifferenceKind.Different, []) { Error = expected.Error };
        else if (Compare(expected, stored, isFirstCopy) is { Count: > 0 } fields)
            _differences[stored.Key] = new(stored.Key, DifferenceKind.Different, fields);
    }

    /// <summary>
    /// Returns the differences, including missing documents. Call it after every stored document has been visited.
    /// </summary>
    public IReadOnlyList<Difference> Finish()
    {
        foreach ((Key key, ExpectedDocument expected) in _expected)
        {
            if (expected.Entity is not null && !_heldUnder.ContainsKey(key) && !HasExpired(expected))
                _differences[key] = new(key, DifferenceKind.Missing, []) { Error = expected.Error };
        }

        return [.. _differences.Values];
    }

    public void Dispose() => _buffer.Dispose();

    private ExpectedDocument Write(DocumentWriter writer, Entity? entity)
    {
        if (entity is null)
            return default;

        try
        {
            int start = _buffer.Length;
            writer.Write(entity);
            return new(entity, start..(_buffer.Length - 1), null);
        }
        catch (SyncException error)
        {
            return new(entity, default, error);
        }
    }

    /// <summary>
    /// Whether the data stream's retention may already have deleted the document. A document with no readable
    /// <c>@timestamp</c> may be of any age, so it counts as expired.
    /// </summary>
    private bool HasExpired(ExpectedDocument expected)
    {
        if (_retainedSince is null || expected.Error is not null)
            return false;

        using var document = JsonDocument.Parse(_buffer.Written[expected.Json], JsonValues.ReaderOptions);
        document.RootElement.TryGetProperty("@timestamp", out JsonElement stamp);
        DateTime? time = stamp.ValueKind switch
        {
            JsonValueKind.String => LenientTimeParser.Read(stamp.GetString()!),
            JsonValueKind.Number when stamp.TryGetInt64(out long count) => LenientTimeParser.Read(count),
            _ => null,
        };
        return !(time >= _retainedSince);
    }

    private List<FieldDifference> Compare(ExpectedDocument expected, StoredDocument stored, bool isFirstCopy)
    {
        string? routing = _context.RoutingOf(expected.Entity!);
        if (stored.Routing != routing && (routing is not null || _expectsNoRouting))
            return [new("_routing", stored.Routing, routing)];
        if (!isFirstCopy)
            return [new("_routing", stored.Routing == routing ? _heldUnder[stored.Key] : stored.Routing, routing)];
        if (stored.Source.ValueKind == JsonValueKind.Undefined)
            return [];

        // OpenSearch returns _source exactly as it was sent, so equal documents usually need no parsing.
        ReadOnlyMemory<byte> json = _buffer.Written[expected.Json];
        if (JsonMarshal.GetRawUtf8Value(stored.Source).SequenceEqual(json.Span))
            return [];

        using var parsed = JsonDocument.Parse(json, JsonValues.ReaderOptions);
        return _diff.Compare(parsed.RootElement, stored.Source);
    }

    /// <summary>The document that the index should hold for a key.</summary>
    /// <param name="Json">The position of the document in the buffer.</param>
    /// <param name="Error">Why the entity could not be turned into a document.</param>
    /// <param name="Entity">Null if the index should hold no document.</param>
    private readonly record struct ExpectedDocument(Entity? Entity, Range Json, SyncException? Error);
}

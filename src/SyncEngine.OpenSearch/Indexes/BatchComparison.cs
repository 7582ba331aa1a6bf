using System.Runtime.InteropServices;
using System.Text.Json;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Documents;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes;

/// <summary>Sets the documents that a batch would write against the stored ones that it is shown.</summary>
internal sealed class BatchComparison : IDisposable
{
    private readonly PooledBuffer _buffer = new();
    private readonly Dictionary<Key, Wanted> _wanted = [];
    private readonly Dictionary<Key, Difference> _differences = [];
    private readonly Dictionary<Key, string?> _heldUnder = [];
    private readonly IndexParts _parts;
    private readonly DocumentDiff _diff;
    private readonly bool _appendOnly;
    private readonly bool _expectsNoRouting;
    private readonly DateTime? _keepsFrom;

    /// <param name="entities">It takes as many of the first as make one part.</param>
    /// <param name="appendOnly">Whether a document only has to be there.</param>
    /// <param name="isScattered">Whether a document's routing decides where it lies.</param>
    public BatchComparison(
        IndexParts parts,
        string index,
        IEnumerable<KeyedEntity> entities,
        bool appendOnly,
        bool isScattered
    )
    {
        _parts = parts;
        _appendOnly = appendOnly;
        _keepsFrom = parts.Admin.LastSeen(index)?.KeepsFrom;
        _diff = new(parts.Definition.VerifyIgnore, parts.HasPipeline(index), parts.SourceOf(index));

        // A pipeline or an alias may route a document that was sent with no routing.
        bool isRoutedByServer = parts.HasPipeline(index) || parts.Admin.LastSeen(index)?.RoutingOf(index) is not null;
        _expectsNoRouting = isScattered && !isRoutedByServer;

        using var writer = new DocumentWriter(parts.Layout!, parts.FormsOf(index), _buffer, parts.MaxDocumentBytes);
        foreach ((Key key, Entity? entity) in entities.TakeWhile(_ => _buffer.Length < IndexParts.PartBytes))
        {
            _wanted[key] = Write(writer, entity);
            Count++;
        }
    }

    /// <summary>How many entities it took.</summary>
    public int Count { get; }

    public Key[] Keys => [.. _wanted.Keys.Where(BulkRequest.IsValidId)];

    public Fetch Fetch => new(source: !_appendOnly && _buffer.Length > 0);

    public void Visit(StoredDocument stored)
    {
        bool isFirstCopy = _heldUnder.TryAdd(stored.Key, stored.Routing);
        if (_appendOnly)
            return;

        Wanted wanted = _wanted[stored.Key];
        if (wanted.Entity is null)
            _differences[stored.Key] = new(stored.Key, DifferenceKind.Extra, []);
        else if (wanted.Error is not null)
            _differences[stored.Key] = new(stored.Key, DifferenceKind.Different, []) { Error = wanted.Error };
        else if (Compare(wanted, stored, isFirstCopy) is { Count: > 0 } fields)
            _differences[stored.Key] = new(stored.Key, DifferenceKind.Different, fields);
    }

    /// <summary>The differences, once every stored document has been visited.</summary>
    public IReadOnlyList<Difference> Finish()
    {
        foreach ((Key key, Wanted wanted) in _wanted)
        {
            if (wanted.Entity is not null && !_heldUnder.ContainsKey(key) && !HasExpired(wanted))
                _differences[key] = new(key, DifferenceKind.Missing, []) { Error = wanted.Error };
        }

        return [.. _differences.Values];
    }

    public void Dispose() => _buffer.Dispose();

    private Wanted Write(DocumentWriter writer, Entity? entity)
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

    /// <summary>Whether retention may have dropped it. One whose time is not known here may be of any age.</summary>
    private bool HasExpired(Wanted wanted)
    {
        if (_keepsFrom is null || wanted.Error is not null)
            return false;

        using var document = JsonDocument.Parse(_buffer.Written[wanted.Json], JsonValues.ReaderOptions);
        document.RootElement.TryGetProperty("@timestamp", out JsonElement stamp);
        DateTime? time = stamp.ValueKind switch
        {
            JsonValueKind.String => LenientTimeParser.Read(stamp.GetString()!),
            JsonValueKind.Number when stamp.TryGetInt64(out long count) => LenientTimeParser.Read(count),
            _ => null,
        };
        return !(time >= _keepsFrom);
    }

    private List<FieldDifference> Compare(Wanted wanted, StoredDocument stored, bool isFirstCopy)
    {
        string? routing = _parts.RoutingOf(wanted.Entity!);
        if (stored.Routing != routing && (routing is not null || _expectsNoRouting))
            return [new("_routing", stored.Routing, routing)];
        if (!isFirstCopy)
            return [new("_routing", stored.Routing == routing ? _heldUnder[stored.Key] : stored.Routing, routing)];
        if (stored.Source.ValueKind == JsonValueKind.Undefined)
            return [];

        // OpenSearch gives back the bytes that it was sent, so most documents are settled without parsing.
        ReadOnlyMemory<byte> json = _buffer.Written[wanted.Json];
        if (JsonMarshal.GetRawUtf8Value(stored.Source).SequenceEqual(json.Span))
            return [];

        using var parsed = JsonDocument.Parse(json, JsonValues.ReaderOptions);
        return _diff.Compare(parsed.RootElement, stored.Source);
    }

    /// <param name="Json">Where its document lies in the buffer.</param>
    /// <param name="Error">Why it makes no document.</param>
    private readonly record struct Wanted(Entity? Entity, Range Json, SyncException? Error);
}

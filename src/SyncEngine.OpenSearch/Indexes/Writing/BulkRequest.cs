using System.Globalization;
using System.Text;
using System.Text.Json;
using System.Text.RegularExpressions;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.OpenSearch.Indexes.Partitions;
using SyncEngine.OpenSearch.Transport;
using SyncEngine.Targets;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Indexes.Writing;

/// <summary>Where bulk requests go.</summary>
/// <param name="Partitions">Gives the index of each action. Null if the path's index takes them all.</param>
internal sealed record BulkRoute(string Path, PartitionSet? Partitions);

/// <summary>
/// Collects the index and delete actions of a batch, and sends them in bulk requests of limited size. It checks the
/// result of every action, and retries only the actions that were rejected for a temporary reason.
/// </summary>
/// <param name="version">
/// The external version of every action. The server uses it to reject a write that was read from an older source
/// snapshot than the stored document.
/// </param>
internal sealed partial class BulkRequest(IndexContext context, BulkRoute route, long version, WriteResult result)
    : IDisposable
{
    public const int MaxIdBytes = 512;

    /// <summary>
    /// After a document has caused this many internal server errors, its entity fails and is not retried.
    /// </summary>
    private const int MaxServerErrors = 3;

    /// <summary>
    /// The highest stored version that a write will try to exceed. Some servers misread a number of 19 digits in a bulk
    /// request, and reject the whole request.
    /// </summary>
    private const long MaxVersion = 999_999_000_000_000_000;

    private readonly byte[] _versioned = Versioned(version, "external_gte");
    private readonly byte[] _strictlyVersioned = Versioned(version, "external");
    private readonly PooledBuffer _buffer = new(1024 * 1024);
    private readonly List<BulkItem> _items = [];
    private readonly Dictionary<BulkItem, int> _serverErrors = [];
    private int _maxBytes = int.MaxValue;

    /// <summary>The kinds of action in a bulk request.</summary>
    private enum BulkAction
    {
        Index,
        Create,
        Delete,
        DeleteOlder,

        /// <summary>An index action that applies only if the document is as it was read.</summary>
        IndexIfUnchanged,
        DeleteIfUnchanged,
    }

    /// <summary>
    /// The keys whose conditional actions were refused, because the document has changed since it was read. Each has the
    /// version that the server named, or 0.
    /// </summary>
    public Dictionary<Key, long> Changed { get; } = [];

    public static bool IsValidId(Key key) => key.Text.Length > 0 && Encoding.UTF8.GetByteCount(key.Text) <= MaxIdBytes;

    /// <param name="createOnly">Whether an existing document with this id is left unchanged.</param>
    public void AddDocument(DocumentAddress address, ReadOnlySpan<byte> json, bool createOnly = false) =>
        Add(createOnly ? BulkAction.Create : BulkAction.Index, address, createOnly ? [] : _versioned, json);

    /// <param name="onlyIfOlder">
    /// Whether to delete only a document with a lower version, so that the delete cannot remove what this batch wrote.
    /// </param>
    public void AddDelete(DocumentAddress address, bool onlyIfOlder = false) =>
        Add(
            onlyIfOlder ? BulkAction.DeleteOlder : BulkAction.Delete,
            address,
            onlyIfOlder ? _strictlyVersioned : _versioned,
            []
        );

    /// <summary>Replaces or deletes a stored document, unless it has changed since it was read.</summary>
    /// <param name="json">Empty to delete it.</param>
    public void AddIfUnchanged(StoredDocument stored, ReadOnlySpan<byte> json) =>
        Add(
            json.IsEmpty ? BulkAction.DeleteIfUnchanged : BulkAction.IndexIfUnchanged,
            stored.Address,
            Encoding.UTF8.GetBytes(
                string.Create(
                    CultureInfo.InvariantCulture,
                    $",\"if_seq_no\":{stored.SequenceNumber},\"if_primary_term\":{stored.PrimaryTerm}"
                )
            ),
            json
        );

    /// <summary>
    /// Creates or deletes a document that was found absent, unless anything has written it since. The action "create"
    /// would not do, because it ignores a delete that happened meanwhile.
    /// </summary>
    /// <param name="deletedVersion">The version that the server remembers for the deleted document, or 0.</param>
    /// <param name="json">Empty for a delete, which keeps a stalled process from creating the document.</param>
    public void AddIfAbsent(DocumentAddress address, long deletedVersion, ReadOnlySpan<byte> json) =>
        Add(
            json.IsEmpty ? BulkAction.DeleteIfUnchanged : BulkAction.IndexIfUnchanged,
            address,
            Versioned(deletedVersion + 1, "external"),
            json
        );

    public async Task SendAsync(Func<Task> ensureLockHeld, CancellationToken cancel)
    {
        var backoff = new FaultPolicy.Backoff(context.Policy);
        var waiting = new Queue<BulkItem>(_items);
        while (waiting.Count > 0)
        {
            List<BulkItem> request = [waiting.Dequeue()];
            for (
                int bytes = request[0].Length;
                waiting.Count > 0 && (bytes += waiting.Peek().Length) <= Math.Min(_maxBytes, context.BulkBytes);

            )
                request.Add(waiting.Dequeue());

            await ensureLockHeld();
            (List<BulkItem> retries, SyncException? why) = await TrySendAsync(request, cancel);
            retries.ForEach(waiting.Enqueue);
            if (retries.Count < request.Count)
                backoff.Reset();
            if (why is not null)
                await backoff.PauseAsync(why, cancel);
        }
    }

    public void Dispose() => _buffer.Dispose();

    [GeneratedRegex(@"current version \[([0-9]{1,19})\]")]
    private static partial Regex CurrentVersion();

    [GeneratedRegex("node|transport|connect|closed|shard|engine|translog|timeout|memory|corrupt|i_o_|file_system")]
    private static partial Regex NodeErrorType();

    private static byte[] Versioned(long version, string type) =>
        Encoding.UTF8.GetBytes(
            string.Create(CultureInfo.InvariantCulture, $",\"version\":{version},\"version_type\":\"{type}\"")
        );

    /// <param name="condition">The action's further members, each with a comma before it.</param>
    /// <param name="json">The document; empty for a delete.</param>
    private void Add(BulkAction action, DocumentAddress address, ReadOnlySpan<byte> condition, ReadOnlySpan<byte> json)
    {
        int start = _buffer.Length;
        _buffer.Write(
            json.IsEmpty ? "{\"delete\":{"u8
            : action == BulkAction.Create ? "{\"create\":{"u8
            : "{\"index\":{"u8
        );
        WriteMember("\"_id\":"u8, address.Key.Text);
        WriteMember(",\"routing\":"u8, address.Routing);
        string? alias = json.IsEmpty ? null : route.Partitions?.WriteAliasOf(address.Partition);
        WriteMember(",\"_index\":"u8, alias ?? route.Partitions?.IndexOf(address.Partition));
        _buffer.Write(alias is null ? [] : ",\"require_alias\":true"u8);
        _buffer.Write(condition);
        _buffer.Write("}}\n"u8);
        _buffer.Write(json);
        _buffer.Write(json.IsEmpty ? [] : "\n"u8);
        _items.Add(new(address.Key, action, start, _buffer.Length - start));
    }

    private void WriteMember(ReadOnlySpan<byte> name, string? text)
    {
        if (text is null)
            return;
        _buffer.Write(name);
        _buffer.Write("\""u8);
        _buffer.Write(JsonEncodedText.Encode(text, JsonValues.WriterOptions.Encoder).EncodedUtf8Bytes);
        _buffer.Write("\""u8);
    }

    private async Task<(List<BulkItem> Retries, SyncException? Why)> TrySendAsync(
        List<BulkItem> request,
        CancellationToken cancel
    )
    {
        int bytes = request.Sum(item => item.Length);
        bool isContiguous = request
            .Zip(request.Skip(1))
            .All(pair => pair.First.Start + pair.First.Length == pair.Second.Start);
        using PooledBuffer? gathered = isContiguous ? null : new PooledBuffer(bytes);
        foreach (BulkItem item in isContiguous ? [] : request)
            gathered!.Write(_buffer.Written.Span.Slice(item.Start, item.Length));

        try
        {
            ReadOnlyMemory<byte> lines = gathered?.Written ?? _buffer.Written.Slice(request[0].Start, bytes);
            HttpReply reply = await context.Client.SendLinesAsync(route.Path, lines, cancel);
            if (reply.Status == 429)
                return (request, Halve(reply.Failure()));

            if (reply.Status != 413)
            {
                (List<BulkItem> retries, SyncException? why) = CheckReply(reply, request);
                return (retries, retries.Count == request.Count ? Halve(why!) : why);
            }
            if (request is [var only])
            {
                Fail(only, $"the document's {bytes:N0} bytes are more than the server takes in one request (413)");
                return ([], null);
            }

            context.BulkBytes = Math.Min(context.BulkBytes, bytes / 2);
            return (request, null);
        }
        catch (SyncException error) when (error.Fault == Fault.Transient)
        {
            return (request, error);
        }

        // The server may limit the bytes in flight. It would then reject a request of this size on every retry, so send
        // smaller requests.
        SyncException Halve(SyncException why)
        {
            _maxBytes = bytes / 2;
            return why;
        }
    }

    private (List<BulkItem> Retries, SyncException? Why) CheckReply(HttpReply reply, List<BulkItem> request)
    {
        using JsonDocument json = reply.Parse();
        if (!json.RootElement.TryGetProperty("items", out JsonElement items) || items.GetArrayLength() != request.Count)
            throw new SyncException(
                Fault.Transient,
                $"{context.Client.Name}: the reply does not account for every document."
            );

        (List<BulkItem> retries, SyncException? why, int next) = ([], null, 0);
        foreach (JsonElement wrapper in items.EnumerateArray())
        {
            BulkItem item = request[next++];
            JsonElement.ObjectEnumerator members = wrapper.EnumerateObject();
            JsonElement outcome = members.MoveNext() ? members.Current.Value : wrapper;
            int status = outcome.GetProperty("status"u8).GetInt32();
            bool hasError = outcome.TryGetProperty("error"u8, out JsonElement cause);
            if (
                item.Action is BulkAction.Delete or BulkAction.DeleteOlder or BulkAction.DeleteIfUnchanged
                && !hasError
                && status is 200 or 404
            )
            {
                result.Deleted += status == 200 ? 1 : 0;
            }
            else if (status is 200 or 201 || (status == 409 && item.Action == BulkAction.Create))
            {
                result.Written++;
            }
            else if (HandleFailure(item, status, ServerError.From(cause)) is { } temporary)
            {
                retries.Add(item);
                why = temporary;
            }
        }

        return (retries, why);
    }

    /// <summary>
    /// Handles an action that did not succeed: records a version conflict or a failed entity, or throws if the whole
    /// index is affected.
    /// </summary>
    /// <returns>The temporary error if the action should be retried, and otherwise null.</returns>
    private SyncException? HandleFailure(BulkItem item, int status, ServerError error)
    {
        string message = $"{context.Client.Name}: {error.Summary}";
        bool isAboutTheIndex =
            error.Type is "index_closed_exception" or "invalid_index_name_exception"
            || (error.Type == "routing_missing_exception" && context.Definition.Routing is null)
            || error.Reason.StartsWith("no write index", StringComparison.Ordinal)
            || error.Reason.StartsWith("pipeline with id", StringComparison.Ordinal);
        long? current = CurrentVersion().Match(error.Reason) is { Success: true } named
            ? long.Parse(named.Groups[1].Value, CultureInfo.InvariantCulture)
            : null;
        if (
            status == 409
            && item.Action is BulkAction.IndexIfUnchanged or BulkAction.DeleteIfUnchanged
            && !(current > MaxVersion)
        )
            Changed[item.Key] = current ?? 0;
        else if (status == 409 && current is not null)
            NoteConflict(item, current.Value);
        else if (
            (status == 400 && !isAboutTheIndex)
            || error.Type is "fail_processor_exception" or "ingest_processor_exception"
            || (status == 500 && KeepsFailing(item, error))
        )
            result.Failures.Add(new(item.Key, new(Fault.Data, message) { Detail = error.Detail }));
        else if (status is 408 or 429 or >= 500)
            return new(Fault.Transient, $"{message} ({status}).");
        else
            throw new SyncException(status is 401 or 403 ? Fault.Denied : Fault.Fatal, $"{message} ({status}).");
        return null;
    }

    private bool KeepsFailing(BulkItem item, ServerError error) =>
        !NodeErrorType().IsMatch(error.Type)
        && (_serverErrors[item] = _serverErrors.GetValueOrDefault(item) + 1) >= MaxServerErrors;

    private void NoteConflict(BulkItem item, long current)
    {
        bool metItsOwnWrite = item.Action == BulkAction.DeleteOlder && current == version;
        if (current > MaxVersion)
            Fail(item, "the stored document has a version too high to follow. Rebuild the index");
        else if (!metItsOwnWrite)
            result.Superseded.Add((item.Key, current));
    }

    private void Fail(BulkItem item, string reason) =>
        result.Failures.Add(new(item.Key, new(Fault.Data, $"{context.Client.Name}: {reason}")));

    /// <summary>One action, with the position of its lines in the buffer.</summary>
    private readonly record struct BulkItem(Key Key, BulkAction Action, int Start, int Length);
}

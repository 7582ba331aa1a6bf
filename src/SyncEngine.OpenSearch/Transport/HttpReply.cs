using System.Text.Json;
using System.Text.Json.Nodes;
using SyncEngine.Faults;
using SyncEngine.Values;

namespace SyncEngine.OpenSearch.Transport;

/// <summary>
/// The status and body of a response from OpenSearch, with methods that parse it and turn errors into exceptions.
/// </summary>
internal sealed record HttpReply(string Connection, int Status, byte[] Body)
{
    public bool IsSuccess => Status is >= 200 and < 300;

    /// <summary>
    /// Whether the server said that the index does not exist. A 404 without that error type comes from a proxy, or from
    /// a service that lacks the route, and must not be read as an empty index.
    /// </summary>
    public bool IsNoSuchIndex => Status == 404 && Error.Type == "index_not_found_exception";

    public ServerError Error
    {
        get
        {
            try
            {
                using var json = JsonDocument.Parse(Body);
                if (json.RootElement is not { ValueKind: JsonValueKind.Object } root)
                    return ServerError.From(default);

                // Amazon's gateway returns a "message" member instead of "error".
                return ServerError.From(
                    root.EnumerateObject()
                        .Where(member => member.Name is "error" or "Message" or "message")
                        .Select(member => member.Value)
                        .FirstOrDefault()
                );
            }
            catch (JsonException)
            {
                return ServerError.From(default);
            }
        }
    }

    public SyncException Failure() =>
        new(
            Status switch
            {
                401 or 403 => Fault.Denied,
                408 or 429 or >= 500 => Fault.Transient,
                400 => Fault.Invalid,
                _ => Fault.Fatal,
            },
            $"{Connection}: OpenSearch answered {Status}{(Error is { Type: not "" } error ? $": {error.Summary}" : "")}.{(Status == 401 ? " Check Username and Password, or the token." : "")}"
        );

    /// <summary>Parses the body. Throws if the request failed, or if any shard reported a failure.</summary>
    public JsonDocument Parse()
    {
        if (!IsSuccess)
            throw Failure();

        JsonDocument json;
        try
        {
            json = JsonDocument.Parse(Body, JsonValues.ReaderOptions);
        }
        catch (JsonException)
        {
            throw new SyncException(
                Fault.Transient,
                $"{Connection}: the reply is not JSON. Is the Url that of OpenSearch?"
            );
        }

        if (
            json.RootElement.TryGetProperty("_shards", out JsonElement shards)
            && shards.TryGetProperty("failed", out JsonElement failed)
            && failed.GetInt32() > 0
        )
        {
            json.Dispose();
            throw new SyncException(Fault.Transient, $"{Connection}: some shards did not answer.");
        }

        return json;
    }

    /// <summary>
    /// Parses the body of a search, scroll or count. Throws unless every shard answered and the search did not time
    /// out.
    /// </summary>
    public JsonDocument ParseSearch()
    {
        JsonDocument json = Parse();
        if (Shortfall(json.RootElement) is not { } shortfall)
            return json;

        json.Dispose();
        throw new SyncException(Fault.Transient, $"{Connection}: {shortfall}.");
    }

    public JsonObject ParseObject()
    {
        using JsonDocument json = Parse();
        return JsonObject.Create(json.RootElement.Clone())!;
    }

    public void Require() => Parse().Dispose();

    /// <summary>
    /// Finds a missing privilege or an index block among the errors of individual items or shards, which the server
    /// reports inside a successful reply.
    /// </summary>
    public ServerError? FindDenial()
    {
        if (!IsSuccess)
            return null;

        using var json = JsonDocument.Parse(Body, JsonValues.ReaderOptions);
        return Errors(json.RootElement)
            .FirstOrDefault(error => error.Type is "security_exception" or "cluster_block_exception");

        static IEnumerable<ServerError> Errors(JsonElement node) =>
            node.ValueKind switch
            {
                JsonValueKind.Array => node.EnumerateArray().SelectMany(Errors),
                JsonValueKind.Object when node.TryGetProperty("type", out _) => [ServerError.From(node)],
                JsonValueKind.Object => node.EnumerateObject().SelectMany(member => Errors(member.Value)),
                _ => [],
            };
    }

    private static string? Shortfall(JsonElement search)
    {
        if (search.TryGetProperty("timed_out", out JsonElement timedOut) && timedOut.GetBoolean())
            return "a search timed out";
        if (!search.TryGetProperty("_shards", out JsonElement shards))
            return "the reply does not say which shards answered";

        // An unassigned shard is not counted as failed, so compare "successful" with "total". A shard that was skipped
        // because it cannot match is counted as successful.
        int total = shards.GetProperty("total").GetInt32();
        int successful = shards.GetProperty("successful").GetInt32();
        return successful < total ? $"only {successful} of {total} shards answered" : null;
    }
}

/// <summary>An error as OpenSearch reports it in a reply.</summary>
/// <param name="Reason">The error's text, followed by its causes. It can contain values from a document.</param>
internal sealed record ServerError(string Type, string Reason)
{
    private static readonly string[] QuoteStarts = [" in document with id", "'", " ("];

    /// <summary>The error's type and reason, cut off before any document value that the reason quotes.</summary>
    public string Summary => $"{Type}: {Reason[..SafeLength].TrimEnd(' ', ':', '.')}";

    public string Detail => SafeLength < Reason.Length ? $" {Reason[SafeLength..].TrimStart()}" : "";

    private int SafeLength =>
        QuoteStarts
            .Select(start => Reason.IndexOf(start, StringComparison.Ordinal))
            .Where(at => at >= 0)
            .Append(Reason.Length)
            .Min();

    public static ServerError From(JsonElement error)
    {
        if (error.ValueKind != JsonValueKind.Object)
            return error.ValueKind == JsonValueKind.String ? new("error", error.GetString()!) : new("", "");

        string reason = error.TryGetProperty("reason", out JsonElement text) ? text.GetString() ?? "" : "";
        if (error.TryGetProperty("failed_shards", out JsonElement shards) && shards.GetArrayLength() > 0)
            return From(shards[0].GetProperty("reason"));
        if (
            error.TryGetProperty("caused_by", out JsonElement cause)
            && From(cause).Reason is { Length: > 0 } inner
            && !reason.Contains(inner, StringComparison.Ordinal)
        )
            reason += $" ({inner})";
        return new(error.TryGetProperty("type", out JsonElement type) ? type.GetString() ?? "" : "", reason);
    }
}

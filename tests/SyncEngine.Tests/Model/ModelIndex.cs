using System.Collections.Concurrent;
using System.Text;
using Microsoft.AspNetCore.Http;

namespace SyncEngine.Tests.Model;

/// <summary>An index, behind a proxy that notes what each bulk request did to it.</summary>
public sealed class ModelIndex : IModelTarget, IDisposable
{
    private readonly Mode _mode;
    private readonly SearchIndex _index;
    private readonly HttpProxy _proxy;

    /// <summary>The documents that the server took. Null stands for a delete.</summary>
    private readonly ConcurrentQueue<(int Id, Order? Written)> _writes = new();

    /// <summary>Where the engine last wrote each order, and whether the indexes were made again since.</summary>
    private readonly Dictionary<int, (string? Shelf, bool IsWiped)> _latest = [];

    /// <summary>Keeps requests away while the index is made again, since a bulk request would create it.</summary>
    private readonly SemaphoreSlim _turn = new(1);

    public ModelIndex(Sandbox box, Mode mode)
    {
        _mode = mode;
        _index = box.ConnectSearch("target");
        SecondWriter = mode.Merges ? new(_index) : null;
        box.Own(this);
        _proxy = new HttpProxy(box, "target");
        _proxy.Intercept = async (request, body) => await ForwardAsync(request, body);
    }

    public bool IsRestoredInPlace => false;

    public SecondWriter? SecondWriter { get; }

    public string GiftsJson =>
        $$"""
            { "index": "{{_index.Name}}", {{Options}} "settings": { "number_of_replicas": 0 },
              "document": { "source": "gifts", "columns": { "order_id": "order_id", "status": "status", "note": "note" } } }
            """;

    public string OrdersJson(string noteColumn) =>
        $$"""
            { "index": "{{_index.Name}}", {{Options}} "settings": { "number_of_replicas": 0 },
              "mappings": { "properties": { "lines": { "properties": { "quantity": { "type": "short" } } } } },
              "document": { "source": "orders", "columns": { "order_id": "order_id", "status": "status", "note": "{{noteColumn}}" },
                "children": { "lines": { "source": "lines", "order_by": ["line_id"], "columns": { "line_id": "line_id", "quantity": "quantity" } } } } }
            """;

    /// <summary>A document in the wrong index gets a status that no order has.</summary>
    public List<Order> Read() =>
        [
            .. from hit in Search()
            let order = Order.FromDocument((string)hit["_id"], hit["_source"])
            select IsInPlace(order, (string)hit["_index"]) ? order : order with { Status = $"in {hit["_index"]}" },
        ];

    public List<Fact> TakeLosses(IReadOnlySet<Fact> facts)
    {
        ILookup<int, Fact> byOrder = facts.ToLookup(fact => fact.Order);
        SecondWriter?.AssertNothingErased(byOrder);
        List<Fact> losses = [];
        while (_writes.TryDequeue(out (int Id, Order? Written) write))
            losses.AddRange(byOrder[write.Id].Except(write.Written?.Facts ?? []));
        return losses;
    }

    public Action Backup()
    {
        string documents = string.Concat(Search().Select(AsBulkLines));
        return () => Recreate(documents);
    }

    public void Truncate() => Recreate(documents: "");

    public void DeleteAll()
    {
        _index.Send("POST", $"{_index.Name}/_refresh");
        _index.Send("POST", $"{_index.Name}/_delete_by_query?refresh=true", """{ "query": { "match_all": {} } }""");
    }

    public void Dispose() => _turn.Dispose();

    private static string AsBulkLines(JsonNode hit) =>
        $$"""{ "index": { "_index": "{{hit["_index"]}}", "_id": "{{hit["_id"]}}", "version": {{hit["_version"]}}, "version_type": "external" } }"""
        + $"\n{hit["_source"].ToJsonString()}\n";

    private static List<BulkAction> ParseBulk(byte[] body)
    {
        var lines = new Queue<string>(Encoding.UTF8.GetString(body).Split('\n', StringSplitOptions.RemoveEmptyEntries));
        List<BulkAction> actions = [];
        while (lines.TryDequeue(out string? line))
        {
            (string action, JsonNode address) = JsonNode.Parse(line).AsObject().Single();
            string id = (string)address["_id"];
            actions.Add(
                new(
                    int.Parse(id),
                    ((string)address["_index"])?[^2..],
                    action == "delete" ? null : Order.FromDocument(id, JsonNode.Parse(lines.Dequeue()))
                )
            );
        }

        return actions;
    }

    private string Options =>
        (_mode.HasIndexBy ? """ "index_by": "{shelf}", """ : "") + (_mode.Merges ? """ "write": "merge", """ : "");

    private bool IsInPlace(Order order, string index) =>
        !_mode.HasIndexBy || index.EndsWith($"~p{order.Status[^1] % 3}", StringComparison.Ordinal);

    private JsonArray Search()
    {
        _index.Send("POST", $"{_index.Name}/_refresh");
        return _index
            .Send("POST", $"{_index.Name}/_search", """{ "size": 10000, "version": true }""")["hits"]
            ?["hits"]?.AsArray()
            ?? [];
    }

    /// <summary>Reads documents from every index, and refreshes none, since a refresh could hide a fault.</summary>
    private ILookup<int, JsonNode> FindCopies(IEnumerable<int> ids)
    {
        JsonNode[] wanted =
        [
            .. from index in _index.Send("GET", $"{_index.Name}*/_alias").AsObject()
            from id in ids.Distinct()
            select new JsonObject { ["_index"] = index.Key, ["_id"] = $"{id}" },
        ];
        JsonNode found = _index.Send(
            "POST",
            "_mget",
            new JsonObject { ["docs"] = new JsonArray(wanted) }.ToJsonString()
        );
        return (found["docs"]?.AsArray() ?? [])
            .Where(copy => (bool?)copy["found"] == true)
            .ToLookup(copy => int.Parse((string)copy["_id"]));
    }

    /// <summary>Makes each index again under its name, with its settings, mapping and aliases.</summary>
    private void Recreate(string documents)
    {
        _turn.Wait();
        try
        {
            foreach ((string name, JsonNode definition) in _index.Send("GET", _index.Name).AsObject())
            {
                foreach (string assigned in new[] { "uuid", "creation_date", "provided_name", "version" })
                    definition["settings"]["index"].AsObject().Remove(assigned);

                _index.Send("DELETE", name);
                JsonNode created = _index.Send("PUT", name, definition.ToJsonString());
                Assert.True((bool?)created["acknowledged"], $"The index was not made again: {created}");
            }

            foreach ((int id, (string? shelf, _)) in _latest.ToList())
                _latest[id] = (shelf, IsWiped: true);
            if (documents != "")
                Assert.False((bool?)_index.Send("POST", "_bulk?refresh=true", documents)["errors"]);
        }
        finally
        {
            _turn.Release();
        }
    }

    private async Task<(int, string)> ForwardAsync(HttpRequest request, byte[] body)
    {
        await _turn.WaitAsync();
        try
        {
            return await (
                request.Path.Value.EndsWith("/_bulk", StringComparison.Ordinal)
                    ? ForwardBulkAsync(request, body)
                    : _proxy.Forward(request, body)
            );
        }
        finally
        {
            _turn.Release();
        }
    }

    private async Task<(int, string)> ForwardBulkAsync(HttpRequest request, byte[] body)
    {
        List<BulkAction> actions = ParseBulk(body);
        IEnumerable<int> ids = actions.Select(action => action.Id);
        HashSet<(int, string)>? foreignFields = SecondWriter?.Interfere(FindCopies(ids));
        (int status, string reply) = await _proxy.Forward(request, body);
        if (status != 200)
            return (status, reply);

        ILookup<int, JsonNode>? copies = _mode.HasIndexBy || _mode.Merges ? FindCopies(ids) : null;
        SecondWriter?.NoteErased(foreignFields, copies);
        foreach ((BulkAction action, JsonNode item) in actions.Zip(JsonNode.Parse(reply)["items"].AsArray()))
        {
            // What the server refused, such as a stale write, took nothing away.
            if ((int)item.AsObject().Single().Value["status"] is not (200 or 201))
                continue;

            if (action.Written is not null)
                _latest[action.Id] = (action.Shelf, IsWiped: false);
            if (action.Written is not null || !EndsMove(action, copies))
                _writes.Enqueue((action.Id, action.Written));
        }

        return (status, reply);
    }

    /// <summary>
    /// Whether a delete removed only the old copy of a moved document. If a restore has wiped out the new copy in between,
    /// that loss is the restore's, and the engine has to put it right before it claims success.
    /// </summary>
    private bool EndsMove(BulkAction delete, ILookup<int, JsonNode>? copies) =>
        copies?.Contains(delete.Id) == true
        || (_latest.GetValueOrDefault(delete.Id) is { IsWiped: true } write && write.Shelf != delete.Shelf);

    /// <param name="Shelf">The value of <c>index_by</c> whose index is addressed, or null if there is none.</param>
    /// <param name="Written">Null stands for a delete.</param>
    private sealed record BulkAction(int Id, string? Shelf, Order? Written);
}

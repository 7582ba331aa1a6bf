using System.Text.Json;
using SyncEngine.Binding;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Loading;
using SyncEngine.Server.Reloading;

namespace SyncEngine.Server.Api;

/// <summary>
/// Reads entity keys from a request's body, and validates them. While a server is down the key's columns are unknown,
/// so the keys are accepted unchecked.
/// </summary>
internal sealed class RequestKeyReader(Engine engine)
{
    private static readonly TimeSpan BindTimeout = TimeSpan.FromSeconds(3);

    public static string Selector(JsonElement id) =>
        id.ValueKind switch
        {
            JsonValueKind.String => id.GetString()!,
            JsonValueKind.Number or JsonValueKind.Object or JsonValueKind.True or JsonValueKind.False =>
                id.GetRawText(),
            _ => throw ApiException.BadRequest("A key is a number, a string or an object."),
        };

    public async Task<IReadOnlyList<EntityPipeline>?> PipelinesAsync(HostedDomain domain, CancellationToken cancel)
    {
        try
        {
            return domain.Pipelines ??= await BindTimeout.WithinAsync(
                engine.InspectorOf(domain.Files).PipelinesAsync,
                cancel
            );
        }
        catch (Exception error)
            when (error is SyncException or OperationCanceledException && !cancel.IsCancellationRequested)
        {
            return null;
        }
    }

    public async Task<IReadOnlyList<string>> FromIdsAsync(
        HostedDomain domain,
        IReadOnlyList<JsonElement>? ids,
        CancellationToken cancel
    )
    {
        string[] selectors = ids is [_, ..]
            ? [.. ids.Select(Selector)]
            : throw ApiException.BadRequest("Give a list of keys, as in {\"ids\": [12, \"5..9\"]}.");
        return
            await PipelinesAsync(domain, cancel) is { } pipelines
            && selectors.FirstOrDefault(selector => !KeySelectors.IsValid(pipelines, selector)) is { } wrong
            ? throw ApiException.BadRequest(KeySelectors.NotAKey(pipelines[0], wrong, "ids").Message)
            : selectors;
    }

    public Task<IReadOnlyList<string>> FromEventAsync(
        HostedDomain domain,
        JsonElement payload,
        CancellationToken cancel
    ) => new HasuraEvent(payload).ListSelectorsAsync(domain.Domain!, () => PipelinesAsync(domain, cancel));
}

using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.Metadata;
using SyncEngine.Configuration;
using SyncEngine.Search.Definition;
using SyncEngine.Search.Replies;
using SyncEngine.Server.Api;
using SyncEngine.Values;

namespace SyncEngine.Search;

/// <summary>
/// The HTTP state of one search request: the client's API key, the deadline, and the metadata for the reply.
/// </summary>
internal sealed class SearchHttpContext : IDisposable
{
    /// <summary>
    /// Slightly longer than the timeout that is sent to OpenSearch, so that OpenSearch can report its own timeout
    /// first.
    /// </summary>
    private static readonly TimeSpan TimeLimit = TimeSpan.FromSeconds(11);

    private readonly HttpContext _context;
    private readonly ApiKey _key;
    private readonly DateTime _began;
    private readonly CancellationTokenSource _deadline;

    public SearchHttpContext(HttpContext context, ApiKey key, TimeProvider time)
    {
        (_context, _key, _began) = (context, key, time.UtcNow());
        _deadline = CancellationTokenSource.CreateLinkedTokenSource(context.RequestAborted);
        RenewDeadline();
    }

    public CancellationToken Cancel => _deadline.Token;

    public HttpResponse Response => _context.Response;

    /// <summary>The tenant that the request's token names; null if it has no token.</summary>
    public string? Tenant => _context.Features.Get<TenantCaller>()?.Tenant;

    public bool HoldsKey => Tenant is null && _key.Admits(_context, isRead: true);

    public bool HoldsFullKey => Tenant is null && _key.Admits(_context, isRead: false);

    public bool WantsBody => !HttpMethods.IsHead(_context.Request.Method);

    public bool IsOverdue => _deadline.IsCancellationRequested && !_context.RequestAborted.IsCancellationRequested;

    public void RenewDeadline() => _deadline.CancelAfter(TimeLimit);

    public void RequireKey()
    {
        if (!HoldsKey)
            throw Tenant is null ? _key.Refusal(_context) : ApiException.NotForTokens();
    }

    /// <summary>
    /// Creates the 503 error for a domain that cannot be searched. The reason may name a hidden field, so it is shown
    /// only to a client with the full API key.
    /// </summary>
    public ApiException Unsearchable(string reason) =>
        new(
            StatusCodes.Status503ServiceUnavailable,
            "The domain is not searchable until it passes `syncengine check`."
                + (HoldsKey && !_key.IsReader(_context) ? $" {reason}" : "")
        );

    public Metadata Describe(SearchDefinition definition, string? language, long count, int limit, int offset) =>
        new(_context.Request.Path + _context.Request.QueryString, _began, "1", count, limit, offset)
        {
            SupportedLanguages = [.. definition.Languages.Keys],
            ResultLanguages = language is null ? [.. definition.Languages.Keys] : [language],
            Warnings = [.. UnknownParameters()],
        };

    public void Dispose() => _deadline.Dispose();

    private IEnumerable<string> UnknownParameters()
    {
        string[] known =
        [
            .. from parameter in _context.GetEndpoint()!.Metadata.GetOrderedMetadata<IParameterBindingMetadata>()
            where IsText(parameter) && !_context.Request.RouteValues.ContainsKey(parameter.Name)
            select char.ToLowerInvariant(parameter.Name[0]) + parameter.Name[1..],
        ];
        foreach (string name in _context.Request.Query.Keys.Except(known, StringComparer.OrdinalIgnoreCase).Take(10))
            yield return $"\"{ValueText.Abbreviate(name, 100)}\" is not a parameter here, and is ignored. {Problems.Suggest(name, known)}";

        static bool IsText(IParameterBindingMetadata parameter) =>
            parameter.HasTryParse
            || parameter.ParameterInfo.ParameterType == typeof(string)
            || parameter.ParameterInfo.ParameterType == typeof(string[]);
    }
}

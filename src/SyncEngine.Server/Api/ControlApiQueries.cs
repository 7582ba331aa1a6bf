using Microsoft.AspNetCore.Http;
using SyncEngine.Hosting;
using SyncEngine.Server.Monitoring;
using SyncEngine.Server.Reloading;

namespace SyncEngine.Server.Api;

/// <summary>
/// Handles the GET routes of the control API: status, runs, jobs and errors. An error's reason may quote a row, so
/// reasons are withheld from the read-only key.
/// </summary>
internal sealed class ControlApiQueries(Engine engine, DomainCatalog catalog, DomainStatusCache statuses, ApiKey key)
{
    private const int MaxLimit = 1000;

    public AccessReply DescribeAccess(HttpContext context) =>
        new(key.Admits(context, isRead: false), CanReadReasons: !key.IsReader(context));

    public async Task<DomainsPage> ListAsync(int? limit, int? offset, CancellationToken cancel)
    {
        (int take, int skip) = Page(limit, offset, MaxLimit);
        IReadOnlyList<DomainView> all = await statuses.ReadAllAsync(cancel);
        return new([.. all.Skip(skip).Take(take)], all.Count, take, skip);
    }

    public Task<DomainView> GetAsync(string domain, CancellationToken cancel) =>
        statuses.ReadAsync(catalog.Require(domain), cancel);

    public async Task<RunsPage> ListRunsAsync(string domain, int? limit, int? offset, CancellationToken cancel)
    {
        (int take, int skip) = Page(limit, offset);
        return new(await engine.StatusOf(catalog.Require(domain).Files).ListRunsAsync(take, skip, cancel), take, skip);
    }

    public async Task<JobsPage> ListJobsAsync(string domain, int? limit, int? offset, CancellationToken cancel)
    {
        (int take, int skip) = Page(limit, offset);
        IReadOnlyList<Job> all = await engine.JobsOf(catalog.Require(domain).Files).ListAsync(cancel);
        return new([.. all.Skip(skip).Take(take)], all.Count, take, skip);
    }

    public async Task<Job> GetJobAsync(string domain, string id, CancellationToken cancel) =>
        await engine.JobsOf(catalog.Require(domain).Files).FindAsync(id, cancel)
        ?? throw ApiException.NotFound("The domain has no such job, or it ended long ago.");

    public async Task<ErrorsPage> ListErrorsAsync(
        string domain,
        string? reason,
        int? limit,
        int? offset,
        HttpContext context,
        CancellationToken cancel
    )
    {
        (int take, int skip) = Page(limit, offset);
        bool isReader = key.IsReader(context);
        if (isReader && reason is not null)
            throw key.Refusal(context);

        (long total, IReadOnlyList<EntityError> errors) = await engine
            .ErrorsOf(catalog.Require(domain).Files)
            .ListAsync(reason, take, skip, cancel);
        return new([.. errors.Select(error => isReader ? error with { Reason = null } : error)], total, take, skip);
    }

    public async Task<ReasonsPage> ListReasonsAsync(
        string domain,
        int? limit,
        int? offset,
        HttpContext context,
        CancellationToken cancel
    )
    {
        (int take, int skip) = Page(limit, offset);
        if (key.IsReader(context))
            throw key.Refusal(context);

        IReadOnlyList<ErrorGroup> all = await engine.ErrorsOf(catalog.Require(domain).Files).GroupAsync(cancel);
        return new([.. all.Skip(skip).Take(take)], all.Count, take, skip);
    }

    private static (int Limit, int Offset) Page(int? limit, int? offset, int fallback = 50) =>
        (
            ApiException.InRange(limit, "limit", fallback, 1, MaxLimit),
            ApiException.InRange(offset, "offset", 0, 0, int.MaxValue)
        );
}

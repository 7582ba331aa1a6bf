using Microsoft.AspNetCore.Builder;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Mvc;
using Microsoft.AspNetCore.Routing;
using Microsoft.Extensions.DependencyInjection;
using SyncEngine.Configuration;
using SyncEngine.Server.Reloading;

namespace SyncEngine.Server.Api;

/// <summary>Maps the routes of the control API, under <c>/sync/v1/domains</c>.</summary>
internal static class ControlApiRoutes
{
    public const string Root = "/sync/v1/domains";

    /// <summary>
    /// A Hasura event holds a whole row twice (old and new), so it may be larger than other requests.
    /// </summary>
    private const int MaxEventBytes = 8 * 1024 * 1024;

    /// <summary>A request is answered with 503 after this time, as when a database hangs.</summary>
    private static readonly TimeSpan RequestTimeout = TimeSpan.FromSeconds(12);

    public static void Map(IEndpointRouteBuilder routes)
    {
        RouteGroupBuilder all = routes
            .MapGroup(Root)
            .WithTags("Control")
            .MayFailWith(400, 401)
            .AddEndpointFilter(WithinTimeAsync);
        ControlApiQueries reads = ActivatorUtilities.CreateInstance<ControlApiQueries>(routes.ServiceProvider);
        routes
            .MapGet("/sync/v1/access", reads.DescribeAccess)
            .WithTags("Control")
            .Describe("getAccess", "What the API key may do.", 401);
        all.MapGet("", reads.ListAsync).Describe("listDomains", "Every domain's status.");
        all.MapGet("{domain}", reads.GetAsync).Describe("getDomain", "One domain's status.", 404);

        RouteGroupBuilder one = all.MapGroup("{domain}").MayFailWith(404, 409, 503);
        one.MapGet("runs", reads.ListRunsAsync).Describe("listRuns", "Its runs, newest first.");
        one.MapGet("jobs", reads.ListJobsAsync).Describe("listJobs", "Its accepted jobs, newest first.");
        one.MapGet("jobs/{id}", reads.GetJobAsync).Describe("getJob", "The job that a 202 named.");
        one.MapGet("errors", reads.ListErrorsAsync).Describe("listErrors", "Its entities in the error table.", 403);
        one.MapGet("errors/reasons", reads.ListReasonsAsync)
            .Describe("listReasons", "Its errors, grouped by reason.", 403);

        ControlApiActions act = ActivatorUtilities.CreateInstance<ControlApiActions>(routes.ServiceProvider);
        RouteGroupBuilder writes = one.MapGroup("").MayFailWith(403);
        writes.MapPost("run", act.RunAsync).Describe("run", "Starts an incremental sync.");
        writes.MapPost("backfill", act.BackfillAsync).Describe("backfill", "Starts a backfill or a rebuild.");
        writes
            .MapPost("verify", act.VerifyAsync)
            .Describe("verify", "Starts a verification. Its result appears in the status as lastVerify.");
        writes.MapPost("repair", act.RepairAsync).Describe("repair", "Starts a verification that loads what differs.");
        writes
            .MapPost("cancel", act.CancelAsync)
            .Describe("cancel", "Ends the open jobs, and stops the work under way.");
        writes.MapPost("pause", act.PauseAsync).Describe("pause", "Stops every process from writing to the target.");
        writes.MapPost("resume", act.ResumeAsync).Describe("resume", "Lets a paused domain sync again.");
        writes.MapPost("errors/retry", act.RetryAsync).Describe("retryErrors", "Retries the error table.");
        writes.MapPost("errors/dismiss", act.DismissAsync).Describe("dismissErrors", "Gives up on failed entities.");
        writes.MapPost("keys", act.StoreKeysAsync).Describe("loadKeys", "Stores keys durably, to be loaded.");
        writes
            .MapPost("events", act.StoreEventAsync)
            .WithMetadata(new RequestSizeLimitAttribute(MaxEventBytes))
            .Describe("loadEvent", "Stores the keys of a Hasura event durably, to be loaded.");
    }

    public static HostedDomain Require(this DomainCatalog catalog, string name) =>
        catalog.Find(name)
        ?? throw ApiException.NotFound(
            $"There is no such domain. {Problems.Suggest(name, catalog.All.Select(domain => domain.Name))}"
        );

    private static async ValueTask<object?> WithinTimeAsync(
        EndpointFilterInvocationContext call,
        EndpointFilterDelegate next
    )
    {
        return await RequestTimeout.WithinAsync(AnswerAsync, call.HttpContext.RequestAborted);

        Task<object?> AnswerAsync(CancellationToken limit)
        {
            if (call.Arguments is [.., CancellationToken])
                call.Arguments[^1] = limit;
            return next(call).AsTask();
        }
    }
}

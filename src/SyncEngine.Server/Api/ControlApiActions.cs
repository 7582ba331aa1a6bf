using System.Text.Json;
using Microsoft.AspNetCore.Http;
using Microsoft.AspNetCore.Http.HttpResults;
using Microsoft.AspNetCore.Mvc;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Hosting;
using SyncEngine.Scans;
using SyncEngine.Server.Jobs;
using SyncEngine.Server.Monitoring;
using SyncEngine.Server.Reloading;

namespace SyncEngine.Server.Api;

/// <summary>
/// Handles the POST routes of the control API (run, backfill, pause and so on). Each request is stored in the control
/// tables before it is answered, so that it survives a restart.
/// </summary>
internal sealed class ControlApiActions(
    Engine engine,
    DomainCatalog catalog,
    DomainStatusCache statuses,
    DueWorkFinder dueWork,
    WorkDispatcher dispatcher
)
{
    private readonly RequestKeyReader _keys = new(engine);

    public Task<Accepted<Acceptance>> RunAsync(
        string domain,
        [FromBody] RunRequest? request,
        CancellationToken cancel
    ) =>
        StartAsync(
            domain,
            WorkKind.Run,
            [new RunOptions { AllowMassDelete = request?.AllowMassDelete ?? false }],
            cancel
        );

    public Task<Accepted<Acceptance>> RetryAsync(string domain, CancellationToken cancel) =>
        StartAsync(domain, WorkKind.Retry, [new RunOptions()], cancel);

    public async Task<Accepted<Acceptance>> BackfillAsync(
        string domain,
        [FromBody] BackfillRequest? request,
        CancellationToken cancel
    )
    {
        BackfillOptions[] shards = ShardsOf(request ?? new());
        Runs.BackfillPlan backfill;
        try
        {
            backfill = OptionValidator.Of(shards[0]);
            if (await _keys.PipelinesAsync(Synced(domain), cancel) is { } pipelines)
                backfill.Check(Synced(domain).Domain!, pipelines);
        }
        catch (ConfigurationException wrong)
        {
            throw ApiException.BadRequest(wrong.Message);
        }

        return await StartAsync(domain, backfill.Kind, shards, cancel, accepted: WorkKind.Backfill);
    }

    public Task<Accepted<Acceptance>> VerifyAsync(
        string domain,
        [FromBody] VerifyRequest? request,
        CancellationToken cancel
    ) => CompareAsync(domain, request ?? new(), accepted: WorkKind.Verify, cancel);

    public Task<Accepted<Acceptance>> RepairAsync(
        string domain,
        [FromBody] RepairRequest? request,
        CancellationToken cancel
    ) =>
        CompareAsync(
            domain,
            new(Repair: true, request?.MaxRate, request?.AllowMassDelete ?? false),
            accepted: WorkKind.Repair,
            cancel
        );

    public async Task<Cancellation> CancelAsync(string domain, CancellationToken cancel)
    {
        HostedDomain hosted = catalog.Require(domain);
        return new(hosted.Name, await engine.JobsOf(hosted.Files).CancelAsync(cancel));
    }

    public Task<PauseReply> PauseAsync(string domain, CancellationToken cancel) => SetPausedAsync(domain, true, cancel);

    public Task<PauseReply> ResumeAsync(string domain, CancellationToken cancel) =>
        SetPausedAsync(domain, false, cancel);

    public async Task<Dismissal> DismissAsync(
        string domain,
        [FromBody] DismissRequest request,
        CancellationToken cancel
    )
    {
        HostedDomain hosted = catalog.Require(domain);
        ErrorTableAdmin errors = engine.ErrorsOf(hosted.Files);
        int dismissed = request switch
        {
            { Ids: [_, ..] ids, Reason: null, All: false } => await errors.DismissAsync(
                [.. ids.Select(RequestKeyReader.Selector)],
                cancel
            ),
            { Ids: null, Reason: { } group, All: false } => await errors.DismissGroupAsync(group, cancel),
            { Ids: null, Reason: null, All: true } => await errors.DismissAsync(null, cancel),
            _ => throw ApiException.BadRequest("Give one of \"ids\", \"reason\" and \"all\": true."),
        };
        return new(hosted.Name, dismissed);
    }

    public async Task<Accepted<Acceptance>> StoreKeysAsync(
        string domain,
        [FromBody] KeysRequest request,
        CancellationToken cancel
    ) => await StoreAsync(domain, await _keys.FromIdsAsync(Synced(domain), request.Ids, cancel), cancel);

    public async Task<Accepted<Acceptance>> StoreEventAsync(
        string domain,
        [FromBody] JsonElement payload,
        CancellationToken cancel
    ) => await StoreAsync(domain, await _keys.FromEventAsync(Synced(domain), payload, cancel), cancel);

    private static BackfillOptions[] ShardsOf(BackfillRequest request)
    {
        int count = ApiException.InRange(request.Shards, "shards", 1, 1, 64);
        var whole = new BackfillOptions
        {
            FromKey = request.FromKey is { } from ? RequestKeyReader.Selector(from) : null,
            ToKey = request.ToKey is { } to ? RequestKeyReader.Selector(to) : null,
            Since = request.Since,
            Rebuild = request.Rebuild,
            KeepOld = request.KeepOld,
            MaxRate = request.MaxRate,
            AllowMassDelete = request.AllowMassDelete,
        };
        if (count == 1)
            return [whole];

        return [.. Enumerable.Range(0, count).Select(i => whole with { Shard = new Shard(i, count).ToString() })];
    }

    private static Accepted<Acceptance> Accept(HostedDomain domain, string accepted, string job) =>
        TypedResults.Accepted(
            $"{ControlApiRoutes.Root}/{Uri.EscapeDataString(domain.Name)}",
            new Acceptance(domain.Name, accepted, job)
        );

    private HostedDomain Synced(string name) =>
        catalog.Require(name) is var domain && domain.Domain?.Source is not null
            ? domain
            : throw ApiException.Conflict(
                domain.Problem ?? "The domain has no source.json, so there is nothing to sync."
            );

    private Task<Accepted<Acceptance>> CompareAsync(
        string domain,
        VerifyRequest request,
        WorkKind accepted,
        CancellationToken cancel
    )
    {
        ApiException.InRange(request.MaxRate, "maxRate", 1, 1, int.MaxValue);
        var options = new VerifyOptions
        {
            Repair = request.Repair,
            MaxRate = request.MaxRate,
            AllowMassDelete = request.AllowMassDelete,
        };
        return StartAsync(domain, request.Repair ? WorkKind.Repair : WorkKind.Verify, [options], cancel, accepted);
    }

    private async Task<Accepted<Acceptance>> StartAsync<T>(
        string domain,
        WorkKind kind,
        T[] shards,
        CancellationToken cancel,
        WorkKind? accepted = null
    )
        where T : WriteOptions
    {
        HostedDomain hosted = Synced(domain);
        if (!kind.RunsWhilePaused && await statuses.ReadAsync(hosted, cancel) is { PausedAt: not null, Error: null })
            throw ApiException.Conflict(OperatorCommands.Paused);

        string job = await engine
            .JobsOf(hosted.Files)
            .AddAsync(kind, [.. shards.Select(options => JsonSerializer.Serialize(options))], cancel);
        await dueWork.QueueAsync(hosted, CancellationToken.None);
        return Accept(hosted, accepted ?? kind, job);
    }

    private async Task<Accepted<Acceptance>> StoreAsync(
        string domain,
        IReadOnlyList<string> selectors,
        CancellationToken cancel
    )
    {
        HostedDomain hosted = Synced(domain);
        string job = await engine.JobsOf(hosted.Files).AddKeysAsync(selectors, cancel);

        // Under log capture the running stream loads requested keys itself, so only a polled domain needs a work item.
        if (hosted.Domain!.Source!.Capture == Capture.Poll)
            _ = dispatcher.AddAsync(new(hosted.Name, WorkKind.Keys));
        return Accept(hosted, WorkKind.Keys, job);
    }

    private async Task<PauseReply> SetPausedAsync(string domain, bool isPaused, CancellationToken cancel)
    {
        HostedDomain hosted = catalog.Require(domain);
        await engine.JobsOf(hosted.Files).SetPausedAsync(isPaused, cancel);
        await dueWork.QueueAsync(hosted, cancel);
        return new(hosted.Name, isPaused);
    }
}

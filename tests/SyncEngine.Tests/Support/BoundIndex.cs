using System.Collections.Concurrent;
using System.Reflection;
using Microsoft.Extensions.Configuration;
using Microsoft.Extensions.DependencyInjection;
using SyncEngine.Binding;
using SyncEngine.Hosting;
using SyncEngine.Keys;
using SyncEngine.Targets;

namespace SyncEngine.Tests.Support;

/// <summary>A shop's index as a target that is bound and not prepared, for a test to call as the core would.</summary>
internal sealed class BoundIndex(ServiceProvider services, EntityPipeline pipeline) : IAsyncDisposable
{
    public static CancellationToken Cancel => TestContext.Current.CancellationToken;

    public ITarget Target => pipeline.Target;

    public static async Task<BoundIndex> Of(Shop shop)
    {
        string settings = new JsonObject
        {
            ["contentRoot"] = shop.Box.Folder,
            ["Sync"] = shop.Box.Settings.DeepClone(),
        }.ToJsonString();
        IConfiguration configuration = new ConfigurationBuilder()
            .AddJsonFile(shop.Box.Write("bound.json", settings))
            .Build();
        ServiceProvider services = new ServiceCollection().AddSyncEngine(configuration).BuildServiceProvider();

        var engine = (Engine)services.GetRequiredService<ISyncEngine>();
        DomainBinder binder = typeof(Engine)
            .GetFields(BindingFlags.Instance | BindingFlags.NonPublic)
            .Select(field => field.GetValue(engine))
            .OfType<DomainBinder>()
            .Single();
        BoundDomain bound = await binder.BindAsync(
            engine.Project.Read(engine.Project.Select([]).Single()),
            writes: true,
            Cancel
        );
        await bound.Pipelines[0].ReadSnapshotAsync(Cancel);
        return new(services, bound.Pipelines[0]);
    }

    public static Key[] Keys(params int[] orders) => [.. orders.Select(order => new Key($"{order}"))];

    /// <summary>The last segment of each request's path from now on, marked if the request is routed.</summary>
    public static ConcurrentQueue<string> Record(HttpProxy proxy)
    {
        ConcurrentQueue<string> asked = [];
        proxy.Intercept = (request, _) =>
        {
            asked.Enqueue(request.Path.Value.Split('/')[^1] + (request.Query.ContainsKey("routing") ? "?routing" : ""));
            return Task.FromResult<(int, string)?>(null);
        };
        return asked;
    }

    public async Task<EntityBatch> Read(params int[] orders) =>
        await pipeline.ReadAsync(Keys(orders), Cancel).SingleAsync(Cancel);

    public ValueTask DisposeAsync() => services.DisposeAsync();
}

namespace SyncEngine.Tests.Model;

public sealed class ModelOfLinksToTables() : LinkedModelTests("postgres");

public sealed class ModelOfLinksToIndex() : LinkedModelTests("opensearch");

/// <summary>
/// Every table of a linked schema changes under log capture, also in mid-sync and while connections break. The target has
/// to follow with no comparison and no repair. SYNCENGINE_MODEL_FAULTS sets the rounds, and SYNCENGINE_MODEL_SEED the seed.
/// </summary>
public abstract class LinkedModelTests(string target)
{
    private readonly int _seed = int.Parse(Servers.Named("SYNCENGINE_MODEL_SEED") ?? "1");
    private readonly int _rounds = int.Parse(Servers.Named("SYNCENGINE_MODEL_FAULTS") ?? "20");
    private readonly History _history = new();

    [Fact]
    public Task Runs_follow_every_table() =>
        PlayAsync(
            async (blog, workload, random) =>
            {
                TcpProxy[] proxies = [new(blog.Box, "source"), new(blog.Box, "target")];
                for (int round = 0; round < _rounds; round++)
                {
                    for (int changes = random.Next(1, 6); changes > 0; changes--)
                        workload.Change();

                    // Commits land between the reading of the log, the walks and the snapshots.
                    (int seen, int faultAt, int every) = (0, random.Next(1, 150), random.Next(8, 30));
                    Wire fault = random.GetItems([Wire.DropRequest, Wire.DropReply], 1)[0];
                    foreach (TcpProxy proxy in proxies)
                        proxy.OnSend = _ => Task.FromResult(Meet(Interlocked.Increment(ref seen)));
                    Outcome struck = await blog.Box.Cli("run", "--json");
                    Assert.True(struck.ExitCode is 0 or 1 or 3, struck.All);
                    Assert.DoesNotContain("refreshing", struck.Error);

                    foreach (TcpProxy proxy in proxies)
                        proxy.OnSend = _ => Task.FromResult(Wire.Pass);
                    Assert.DoesNotContain("refreshing", (await blog.Box.Run()).WarnsOfNothing().Error);
                    blog.AssertInSync();

                    Wire Meet(int piece)
                    {
                        if (piece % every == 0 && piece < 300)
                            workload.Change();
                        return piece == faultAt ? fault : Wire.Pass;
                    }
                }
            }
        );

    [Fact]
    public Task A_worker_follows_every_table() =>
        PlayAsync(
            async (blog, workload, random) =>
            {
                Served worker = await Served.Start(blog.Box);
                for (int round = 0; round < _rounds; round++)
                {
                    for (int changes = random.Next(1, 12); changes > 0; changes--, await Task.Delay(random.Next(15)))
                        workload.Change();
                    List<string> expected = blog.InSource();
                    await TestRun.Eventually(
                        () => expected.SequenceEqual(blog.InTarget()),
                        "the target equals the source",
                        seconds: 120
                    );
                }

                Assert.DoesNotContain("refreshing", worker.Process.ErrorSoFar);
            }
        );

    private async Task PlayAsync(Func<Blog, LinkedWorkload, Random, Task> play)
    {
        using var blog = new Blog(target: target, usesLog: true, posts: LinkedWorkload.Posts);
        blog.Box.Settings["BatchSize"] = 3;

        // A row that moves out of a canary can look like an edit in the target, and a refresh would hide what the log missed.
        blog.Box.Edit(Blog.SourceJson, json => json["refresh"] = "manual");
        await blog.Box.Run();
        using var workload = new LinkedWorkload(blog, new(_seed), _history);
        try
        {
            await play(blog, workload, new(-_seed - 1000));
        }
        catch (Exception error)
        {
            Assert.Fail($"seed {_seed}: {error}\n\nThe latest changes:\n{_history}");
        }
    }
}

using System.Globalization;

[assembly: AssemblyFixture(typeof(TestRun))]
[assembly: CollectionBehavior(MaxParallelThreads = 5)]

namespace SyncEngine.Tests.Support;

/// <summary>What lasts for the whole run of the tests.</summary>
public sealed class TestRun : IDisposable
{
    /// <summary>A test's node ends before the optimizing compiler or a concurrent collector would repay its cost.</summary>
    private const string ShortLivedJvm =
        "-Xms256m -Xmx1g -Xmn128m -XX:MetaspaceSize=256m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=240m "
        + "-XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote";

    private readonly string _cache = Directory.CreateTempSubdirectory("syncengine-cache-").FullName;

    public TestRun()
    {
        CultureInfo.DefaultThreadCurrentCulture = CultureInfo.InvariantCulture;
        ThreadPool.SetMinThreads(32, 32);

        Environment.SetEnvironmentVariable("OPENSEARCH_NODE_JAVA_OPTIONS", ShortLivedJvm);

        // Compiled transforms go to a folder of the run's own.
        Environment.SetEnvironmentVariable("XDG_CACHE_HOME", _cache);
    }

    /// <summary>No test crashes the machine under this server, so it need not wait for its disk.</summary>
    public static Servers Servers { get; } = new("fsync=off", "full_page_writes=off");

    /// <summary>The assembly that child processes run. For a whole run, tests/run names one that is compiled ahead of time.</summary>
    public static string Program { get; } =
        Servers.Named("SYNCENGINE_TEST_PROGRAM") ?? typeof(Cli.CommandLine).Assembly.Location;

    public static async Task Eventually(Func<bool> condition, string what, int seconds = 60)
    {
        for (long end = Environment.TickCount64 + (seconds * 1000); !condition(); await Task.Delay(25))
            Assert.True(Environment.TickCount64 < end, $"Timed out waiting until {what}.");
    }

    public void Dispose()
    {
        Servers.Dispose();
        Directory.Delete(_cache, recursive: true);
    }
}

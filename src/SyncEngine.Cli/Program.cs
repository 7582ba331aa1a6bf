using System.Runtime;
using System.Runtime.InteropServices;
using SyncEngine.Configuration;

namespace SyncEngine.Cli;

/// <summary>The entry point. Runs the command line, and cancels it on SIGINT or SIGTERM.</summary>
internal static class Program
{
    private static async Task<int> Main(string[] args)
    {
        // A short run spends most of its time in the JIT compiler. With a profile of the previous run, another core
        // compiles the methods ahead of their use.
        if (args is [("run" or "backfill" or "verify") and var command, ..] && CacheFolder.Open() is { } cache)
        {
            ProfileOptimization.SetProfileRoot(cache);
            ProfileOptimization.StartProfile($"{command}.profile");
        }

        using var stop = new CancellationTokenSource();
        using PosixSignalRegistration interrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, Stop),
            terminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, Stop);
        return await CommandLine.RunAsync(
            args,
            new Terminal(Console.Out, Console.Error, IsInteractive: !Console.IsErrorRedirected),
            stop.Token
        );

        // The first signal asks for a clean stop. A second signal kills the process, which loses no data either.
        void Stop(PosixSignalContext signal)
        {
            signal.Cancel = !stop.IsCancellationRequested;
            _ = stop.CancelAsync();
        }
    }
}

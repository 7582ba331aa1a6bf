using System.CommandLine;
using SyncEngine.Search;
using SyncEngine.Server;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine serve</c>: runs the long-lived worker, with its schedules, HTTP APIs and console.</summary>
internal static class ServeCommand
{
    public static Command Create(Terminal terminal)
    {
        Option<string> urls = new("--urls")
        {
            Description = "Where to listen. Default: http://127.0.0.1:8080.",
            HelpName = "URL",
        };
        var command = new Command("serve", "The hosted worker: schedules, log capture, the HTTP APIs and the console.")
        {
            urls,
        };
        command.SetAction((parsed, cancel) => ServeAsync(parsed, parsed.GetValue(urls), terminal, cancel));
        return command;
    }

    private static async Task<int> ServeAsync(
        ParseResult parsed,
        string? urls,
        Terminal terminal,
        CancellationToken cancel
    )
    {
        Terminal plain = terminal with { IsInteractive = false };
        await using var host = CommandHost.Open(parsed, plain, showsProgress: false);
        try
        {
            await WorkerHost.RunAsync(host.Engine, host.Settings, host.Logging, urls, SearchApi.Map, cancel);
        }
        catch (OperationCanceledException) when (cancel.IsCancellationRequested)
        {
            // A stop signal is the normal way for a worker to end, even during startup, so the exit code is 0.
        }

        return ExitCodes.InSync;
    }
}

using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine pause</c> and <c>syncengine resume</c>.</summary>
internal static class PauseCommands
{
    public static Command Pause(Terminal terminal) =>
        Create(
            "pause",
            "Stops every worker and every run from writing to a domain's target.",
            isPaused: true,
            terminal
        );

    public static Command Resume(Terminal terminal) =>
        Create("resume", "Lets a paused domain sync again.", isPaused: false, terminal);

    private static DomainCommand Create(string name, string description, bool isPaused, Terminal terminal) =>
        new(name, description, terminal, [], call =>
            call.ReportEachAsync(
                async files => new PauseReport(
                    files.Name,
                    isPaused,
                    await call.Engine.JobsOf(files).SetPausedAsync(isPaused, call.Cancel)
                ),
                (domain, error) => new(domain, null, false, error.WithCode()),
                report => [$"{report.Domain}: {Outcome(report)}"]
            )
        );

    private static string Outcome(PauseReport report) =>
        (report.Paused, report.Changed) switch
        {
            (true, true) => "paused",
            (true, false) => "was paused already",
            (_, true) => "resumed",
            _ => "was not paused",
        };
}

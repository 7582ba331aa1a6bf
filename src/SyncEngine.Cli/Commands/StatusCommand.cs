using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine status</c>: prints each domain's state, last run, watermark and open errors.</summary>
internal static class StatusCommand
{
    public static Command Create(Terminal terminal)
    {
        Option<bool> strict = new("--strict") { Description = "Exit with 3 if any domain's state is not ok." };
        Option<bool> verbose = DomainCommand.Verbose();
        return new DomainCommand(
            "status",
            "Each domain's state, last run, watermark, lag and open errors.",
            terminal,
            [strict, verbose],
            RunAsync
        );

        Task<int> RunAsync(CommandInvocation call)
        {
            return call.ReportEachAsync(
                files => call.Engine.StatusOf(files).ReadAsync(call.Cancel),
                Unreadable,
                _ => [],
                Conclude
            );

            int Conclude(List<DomainStatus> domains)
            {
                call.PrintText(
                    domains.Count > 1 && !call.Get(verbose)
                        ? StatusText.Table(domains)
                        : domains
                            .Where(status => status.Error is null)
                            .SelectMany(status => StatusText.Details(status, call.Get(verbose)))
                );
                return call.Get(strict) && domains.Exists(status => status.State != "ok")
                    ? ExitCodes.EntitiesLeft
                    : ExitCodes.InSync;
            }
        }
    }

    private static DomainStatus Unreadable(string domain, Exception error) =>
        new(domain) { Error = error.WithCode(), IsMisconfigured = error is ConfigurationException };
}

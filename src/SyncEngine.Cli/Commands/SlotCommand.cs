using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine slot drop</c>: drops a domain's replication slot and publication.</summary>
internal static class SlotCommand
{
    public static Command Create(Terminal terminal) =>
        new("slot", "The replication slots of log capture.")
        {
            new DomainCommand(
                "drop",
                "Drops a domain's slot and publication, so that the server stops keeping its log.",
                terminal,
                [],
                async call =>
                {
                    if (call.Domains.Length == 0)
                        throw UsageError.Of(
                            "slot drop",
                            "No domain is named.",
                            "Name each one, since its next run under log capture loads everything again."
                        );

                    if (
                        call.Domains is [var gone]
                        && await call.Engine.DropOrphanedLogAsync(gone, call.Cancel) is not LogDrop.Nothing and var done
                    )
                    {
                        var orphan = ReportOf(gone, done);
                        call.PrintText(Line(orphan));
                        return call.Finish([orphan]);
                    }

                    return await call.ReportEachAsync(
                        files => DropAsync(call, files),
                        (domain, error) => new(domain, false, error.WithCode()),
                        report => [Line(report)]
                    );
                }
            ),
        };

    private static async Task<SlotReport> DropAsync(CommandInvocation call, DomainFiles files) =>
        ReportOf(files.Name, await call.Engine.InspectorOf(files).DropLogAsync(call.Cancel));

    private static SlotReport ReportOf(string domain, LogDrop done) =>
        new(domain, done != LogDrop.Nothing) { StaysForOthers = done == LogDrop.Unsubscribed };

    private static string Line(SlotReport report) =>
        report.StaysForOthers
            ? $"{report.Domain}: subscription ended; the shared slot stays for other domains"
            : $"{report.Domain}: {(report.Dropped ? "slot and publication dropped" : "no slot")}";
}

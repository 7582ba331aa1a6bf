using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Hosting;
using SyncEngine.Sources;
using SyncEngine.Telemetry;

namespace SyncEngine.Cli.Commands;

/// <summary>
/// <c>syncengine reset</c>: deletes a domain's stored state and errors, and drops its replication slot.
/// </summary>
internal static class ResetCommand
{
    public static Command Create(Terminal terminal) =>
        new DomainCommand(
            "reset",
            "Forgets a domain's state and errors, and drops its slot. The target is left alone.",
            terminal,
            [],
            async call =>
            {
                if (call.Domains.Length == 0)
                    throw UsageError.Of(
                        "reset",
                        "No domain is named.",
                        "Name each one, since its next run loads everything again."
                    );

                List<ResetReport> reports = [];
                foreach (string name in call.Domains)
                {
                    (string domain, ResetOutcome outcome) = await call.Engine.Resetter.ResetAsync(name, call.Cancel)
                        ?? throw Unknown(call, name);
                    reports.Add(new(domain, outcome.Forgotten, outcome.Slot != LogDrop.Nothing));
                    call.PrintText(Line(domain, outcome));
                }

                return call.Finish(reports);
            }
        );

    private static ConfigurationException Unknown(CommandInvocation call, string name) =>
        new(
            MessageCode.InvalidArgument,
            new Place("reset"),
            $"\"{name}\" has no folder, no state and no slot.",
            Problems.Suggest(name, call.Engine.Project.Discover().Select(folder => folder.Name))
        );

    private static string Line(string domain, ResetOutcome outcome) =>
        $"{domain}: {(outcome.Forgotten ? "state and errors forgotten" : "it had no state")}"
        + outcome.Slot switch
        {
            LogDrop.Dropped => "; slot dropped",
            LogDrop.Unsubscribed => "; subscription to the shared slot ended",
            _ => "",
        };
}

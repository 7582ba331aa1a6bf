using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Domains;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine control ddl</c>: prints the SQL that creates the control tables.</summary>
internal static class ControlCommand
{
    public static Command Create(Terminal terminal) =>
        new("control", "The control tables.")
        {
            new DomainCommand("ddl", "Prints the control tables' DDL and grants, for a DBA.", terminal, [], PrintAsync),
        };

    private static Task<int> PrintAsync(CommandInvocation call)
    {
        HashSet<string> printed = [];
        return call.ReportEachAsync(
            ScriptAsync,
            (domain, error) => new(domain, null, [], error.WithCode()),
            report =>
                printed.Add(report.Connection!) ? report.Ddl.Prepend($"-- The connection {report.Connection}") : []
        );

        async Task<ControlReport> ScriptAsync(DomainFiles files)
        {
            ControlScript script = await call.Engine.InspectorOf(files).ScriptControlAsync(call.Cancel);
            if (script.Warning is { } warning && !printed.Contains(script.Connection))
                await call.Terminal.Error.WriteLineAsync(warning.ToString());
            return new(files.Name, script.Connection, [.. script.Statements.Select(statement => $"{statement};")]);
        }
    }
}

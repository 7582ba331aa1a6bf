using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine check</c>: reports the problems of each domain, and writes nothing.</summary>
internal static class CheckCommand
{
    public static Command Create(Terminal terminal) =>
        new DomainCommand("check", "Finds every problem that can be found without writing.", terminal, [], async call =>
        {
            List<CheckReport> reports = [];
            List<int> codes = [];
            foreach (DomainFiles files in call.Read())
            {
                (CheckResult checkup, string? unreachable) = await CheckAsync(call, files);
                IReadOnlyList<Problem> problems = checkup.Problems;
                int errors = problems.Count(problem => problem.Severity != Severity.Warning);
                codes.Add(
                    errors > 0 ? ExitCodes.Usage
                    : unreachable is null ? ExitCodes.InSync
                    : ExitCodes.Failed
                );
                reports.Add(
                    new(
                        files.Name,
                        codes[^1] == ExitCodes.InSync,
                        [.. problems.Select(Describe)],
                        checkup.Coverage,
                        checkup.Ddl,
                        unreachable
                    )
                );
                if (call.Json)
                    continue;

                terminal.Out.WriteLine(
                    $"{files.Name}: {(unreachable is not null ? $"not checked. {unreachable}" : errors == 0 ? "ok" : errors == 1 ? "1 error" : $"{errors} errors")}"
                );
                foreach (string line in Summaries.Of(checkup.Coverage))
                    terminal.Out.WriteLine(Summaries.Printable($"  {line}"));
                foreach (Problem problem in problems.OrderBy(problem => problem.Severity == Severity.Warning))
                    terminal.Out.WriteLine(Summaries.Printable($"  {Describe(problem).Severity}: {problem}"));
                if (checkup.Ddl.Count > 0)
                    terminal.Out.WriteLine(
                        files.Domain!.Target is TableTargetDefinition { ManagesTables: true }
                            ? "  The next run does this in the target:"
                            : "  To give the target all that the source has, run this there:"
                    );
                foreach (string line in checkup.Ddl.SelectMany(statement => statement.Split('\n')))
                    terminal.Out.WriteLine(Summaries.Printable($"    {line}"));
            }

            if (call.Json)
                JsonOutput.Write(terminal, reports);
            return ExitCodes.Worst(codes);
        });

    private static async Task<(CheckResult, string?)> CheckAsync(Invocation call, DomainFiles files)
    {
        try
        {
            return (await call.Engine.InspectorOf(files).CheckAsync(call.Cancel), null);
        }
        catch (SyncException error)
        {
            return (new(files.Problems, []), error.Message);
        }
    }

    private static ProblemReport Describe(Problem problem) =>
        new(
            problem.Severity == Severity.Warning ? "warning" : "error",
            problem.Place.File,
            problem.Place.Line > 0 ? problem.Place.Line : null,
            problem.Place.Path == "" ? null : problem.Place.Path,
            problem.Message,
            problem.Fix
        );
}

using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Telemetry;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine check</c>: reports the problems of each domain, and writes nothing.</summary>
internal static class CheckCommand
{
    public static Command Create(Terminal terminal) =>
        new DomainCommand("check", "Finds every problem that can be found without writing.", terminal, [], RunAsync);

    private static async Task<int> RunAsync(CommandInvocation call)
    {
        List<CheckReport> reports = [];
        List<int> codes = [];
        foreach (DomainFiles files in call.Read())
        {
            (CheckResult result, string? failure) = await CheckAsync(call, files);
            int code =
                result.Problems.Any(problem => problem.IsError) ? ExitCodes.Usage
                : failure is null ? ExitCodes.InSync
                : ExitCodes.Failed;
            ProblemReport[] problems = [.. result.Problems.Select(Describe)];
            reports.Add(new(files.Name, code == ExitCodes.InSync, problems, result.Coverage, result.Ddl, failure));
            codes.Add(code);
            call.PrintText(Lines(files, result, failure));
        }

        return call.Finish(reports, codes);
    }

    private static IEnumerable<string> Lines(DomainFiles files, CheckResult result, string? failure)
    {
        int errors = result.Problems.Count(problem => problem.IsError);
        string summary =
            failure is not null ? $"not checked. {failure}"
            : errors == 0 ? "ok"
            : errors == 1 ? "1 error"
            : $"{errors} errors";

        // A server's message may have several lines.
        foreach (string line in $"{files.Name}: {summary}".Split('\n'))
            yield return line;
        foreach (string line in ResultText.CoverageLines(result.Coverage))
            yield return $"  {line}";
        foreach (Problem problem in result.Problems.OrderByDescending(problem => problem.IsError))
            yield return $"  {Describe(problem).Severity}: {problem}";
        if (result.Ddl.Count > 0)
            yield return files.Domain!.Target is TableTargetDefinition { ManagesTables: true }
                ? "  The next run does this in the target:"
                : "  To give the target all that the source has, run this there:";
        foreach (string line in result.Ddl.SelectMany(statement => statement.Split('\n')))
            yield return $"    {line}";
    }

    private static async Task<(CheckResult, string?)> CheckAsync(CommandInvocation call, DomainFiles files)
    {
        try
        {
            return (await call.Engine.InspectorOf(files).CheckAsync(call.Cancel), null);
        }
        catch (SyncException error)
        {
            return (new(files.Problems, []), error.WithCode());
        }
    }

    private static ProblemReport Describe(Problem problem) =>
        new(
            problem.IsError ? "error" : "warning",
            CodedMessage.IdOf(problem.Code),
            problem.Place.File,
            problem.Place.Line > 0 ? problem.Place.Line : null,
            problem.Place.Path == "" ? null : problem.Place.Path,
            problem.Message,
            problem.Fix
        );
}

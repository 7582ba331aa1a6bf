using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Hosting;
using SyncEngine.Telemetry;

namespace SyncEngine.Cli.Output;

/// <summary>What <c>check</c> found for one domain.</summary>
/// <param name="Failure">Why the domain could not be checked, as when a server is down.</param>
internal sealed record CheckedDomain(DomainFiles Files, CheckResult Result, string? Failure)
{
    public int Errors => Result.Problems.Count(problem => problem.IsError);

    public int Warnings => Result.Problems.Count - Errors;
}

/// <summary>
/// Formats the result of <c>check</c> for the terminal. What needs attention comes first. Unless it is verbose, long
/// lists are summarized so that the result fits on a screen.
/// </summary>
internal sealed class CheckText(bool isVerbose)
{
    private const int MaxErrorsOfOneCode = 10;
    private const int MaxWarningsOfOneCode = 3;
    private const int MaxDdlLines = 20;

    public IEnumerable<string> Lines(IReadOnlyList<CheckedDomain> domains)
    {
        IEnumerable<string> lines = domains
            .OrderByDescending(domain => (domain.Errors > 0, domain.Failure is not null, domain.Warnings > 0))
            .SelectMany(domain => Lines(domain, showsCoverage: isVerbose || domains.Count == 1));
        if (domains.Count == 1)
            return lines;

        int failing = domains.Count(domain => domain.Errors > 0 || domain.Failure is not null);
        int warned = domains.Count(domain => domain is { Errors: 0, Failure: null, Warnings: > 0 });
        return lines.Append(
            $"{domains.Count} domains: {failing} with errors, {warned} with only warnings, {domains.Count - failing - warned} with neither."
        );
    }

    private static string Summary(CheckedDomain domain)
    {
        string outcome = domain.Errors == 0 ? "ok" : Plural.Of(domain.Errors, "error");
        string warnings = domain.Warnings == 0 ? "" : $", {Plural.Of(domain.Warnings, "warning")}";
        return domain.Failure is { } failure ? $"not checked. {failure}" : outcome + warnings;
    }

    private IEnumerable<string> Lines(CheckedDomain domain, bool showsCoverage) =>
        [
            // A server's message may have several lines.
            .. $"{domain.Files.Name}: {Summary(domain)}".Split('\n'),
            .. ProblemLines(domain.Result.Problems).Select(Indent),
            .. DdlLines(domain).Select(Indent),
            .. showsCoverage ? CoverageLines(domain).Select(Indent) : [],
        ];

    private static string Indent(string line) => $"  {line}";

    private IEnumerable<string> CoverageLines(CheckedDomain domain)
    {
        IEnumerable<string> lines = ResultText.CoverageLines(domain.Result.Coverage, isVerbose);
        return lines.Any() && domain.Files.Domain?.Target is TableTargetDefinition { OnMissing: OnMissing.Keep }
            ? lines.Append("Deleted rows stay in the target, because \"on_missing\" in target.json is not \"delete\".")
            : lines;
    }

    private IEnumerable<string> ProblemLines(IReadOnlyList<Problem> problems)
    {
        foreach (
            var alike in problems
                .OrderByDescending(problem => problem.IsError)
                .GroupBy(problem => (problem.IsError, problem.Code))
        )
        {
            string severity = alike.Key.IsError ? "error" : "warning";
            int most =
                isVerbose ? int.MaxValue
                : alike.Key.IsError ? MaxErrorsOfOneCode
                : MaxWarningsOfOneCode;
            foreach (Problem problem in alike.Take(most))
                yield return $"{severity}: {problem}";
            if (alike.Count() - most is > 0 and int hidden)
                yield return $"{severity}: {CodedMessage.IdOf(alike.Key.Code)}: {hidden:N0} more of this kind; --verbose shows them.";
        }
    }

    private IEnumerable<string> DdlLines(CheckedDomain domain)
    {
        IReadOnlyList<string> ddl = domain.Result.Ddl;
        if (ddl.Count == 0)
            return [];

        bool isManaged = domain.Files.Domain!.Target is TableTargetDefinition { ManagesTables: true };
        string[] lines = [.. ddl.SelectMany(statement => statement.Split('\n')).Select(Indent)];
        if (isVerbose || lines.Length <= MaxDdlLines)
            return
            [
                isManaged
                    ? "The next run does this in the target:"
                    : "To give the target all that the source has, run this there:",
                .. lines,
            ];

        string statements = Plural.Of(ddl.Count, "statement");
        return
        [
            isManaged
                ? $"The next run executes {statements} in the target; --verbose shows the SQL."
                : $"The target needs {statements} to hold all that the source has; --verbose shows the SQL.",
        ];
    }
}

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
    public static Command Create(Terminal terminal)
    {
        Option<bool> offline = new("--offline")
        {
            Description = "Check the files and compile the transforms, with no server.",
        };
        Option<bool> strict = new("--strict") { Description = "Exit with 3 if there is any warning." };
        Option<bool> verbose = DomainCommand.Verbose();
        return new DomainCommand(
            "check",
            "Finds every problem that can be found without writing.",
            terminal,
            [offline, strict, verbose],
            RunAsync
        );

        async Task<int> RunAsync(CommandInvocation call)
        {
            List<CheckedDomain> domains = [];
            foreach (DomainFiles files in call.Read())
                domains.Add(await CheckAsync(call, files, call.Get(offline)));

            call.PrintText(new CheckText(call.Get(verbose)).Lines(domains));
            if (call.Get(offline))
                call.PrintText(["Only the files were checked, and no server."]);
            return call.Finish(
                domains.ConvertAll(Describe),
                domains.Select(domain => ExitCodeOf(domain, call.Get(strict)))
            );
        }
    }

    private static int ExitCodeOf(CheckedDomain domain, bool isStrict) =>
        domain switch
        {
            { Errors: > 0 } => ExitCodes.Usage,
            { Failure: not null } => ExitCodes.Failed,
            { Warnings: > 0 } when isStrict => ExitCodes.EntitiesLeft,
            _ => ExitCodes.InSync,
        };

    private static async Task<CheckedDomain> CheckAsync(CommandInvocation call, DomainFiles files, bool isOffline)
    {
        DomainInspector inspector = call.Engine.InspectorOf(files);
        try
        {
            return new(files, isOffline ? inspector.CheckOffline() : await inspector.CheckAsync(call.Cancel), null);
        }
        catch (SyncException error)
        {
            return new(files, new(files.Problems, []), error.WithCode());
        }
    }

    private static CheckReport Describe(CheckedDomain domain) =>
        new(
            domain.Files.Name,
            domain is { Errors: 0, Failure: null },
            [.. domain.Result.Problems.Select(Describe)],
            domain.Result.Coverage,
            domain.Result.Ddl,
            domain.Failure
        );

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

using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Control;
using SyncEngine.Domains;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine errors</c>: lists, retries or dismisses the entities in the error table.</summary>
internal static class ErrorsCommand
{
    public static Command Create(Terminal terminal) =>
        new("errors", "The entities that wait for a retry.") { List(terminal), Retry(terminal), Dismiss(terminal) };

    public static IEnumerable<string> Lines(ErrorsReport report)
    {
        yield return $"{report.Domain}: {report.Total:N0} in the error table{(report.Errors.Count < report.Total ? $", {report.Errors.Count:N0} shown" : "")}";
        foreach (EntityError error in report.Errors)
        {
            yield return $"  {error.Key}  attempts: {error.Attempts}, first: {StatusText.Time(error.FirstTime)}, last: {StatusText.Time(error.LastTime)}";
            yield return $"    {error.Reason}";
        }
    }

    private static DomainCommand List(Terminal terminal)
    {
        Option<int> limit = new("--limit")
        {
            Description = "The most to show per domain.",
            HelpName = "N",
            DefaultValueFactory = _ => 100,
        };
        Option<int> offset = new("--offset") { Description = "How many to skip.", HelpName = "N" };
        return new(
            "list",
            "Each error's key, reason, attempts, and first and last time.",
            terminal,
            [limit, offset],
            call =>
            {
                if (call.Get(limit) < 1 || call.Get(offset) < 0)
                    throw UsageError.Of(
                        "--limit",
                        "The page is out of range.",
                        "Give a limit of 1 or more, and an offset of 0 or more."
                    );

                return call.ReportEachAsync(ListAsync, (domain, error) => new(domain, 0, [], error.WithCode()), Lines);

                async Task<ErrorsReport> ListAsync(DomainFiles files)
                {
                    (long total, IReadOnlyList<EntityError> errors) = await call
                        .Engine.ErrorsOf(files)
                        .ListAsync(null, call.Get(limit), call.Get(offset), call.Cancel);
                    return new(files.Name, total, errors);
                }
            }
        );
    }

    private static DomainCommand Retry(Terminal terminal)
    {
        Option<string[]> keys = DomainCommand.Keys("Retry only these.");
        Option<bool> massDelete = DomainCommand.AllowMassDelete();
        return new(
            "retry",
            "Loads the failed entities now, and nothing else.",
            terminal,
            [keys, massDelete, SyncCommands.ViaWorker()],
            call =>
            {
                var options = new RunOptions
                {
                    Domains = call.Domains,
                    Keys = call.Selectors(keys),
                    AllowMassDelete = call.Get(massDelete),
                };
                return SyncCommands.ReportAsync(
                    call,
                    options,
                    () => WorkKind.Retry,
                    runner => runner.RetryErrorsAsync(options)
                );
            }
        );
    }

    private static DomainCommand Dismiss(Terminal terminal)
    {
        Option<string[]> keys = DomainCommand.Keys("Dismiss these.");
        Option<bool> all = new("--all") { Description = "Dismiss every error." };
        return new(
            "dismiss",
            "Gives up on failed entities. They stay as they are in the target until they change again.",
            terminal,
            [keys, all],
            call =>
            {
                if (call.Selectors(keys) is null != call.Get(all))
                    throw UsageError.Of(
                        "errors dismiss",
                        "Say which errors to dismiss.",
                        "Give either --keys or --all."
                    );

                return call.ReportEachAsync(
                    async files => new DismissReport(
                        files.Name,
                        await call.Engine.ErrorsOf(files).DismissAsync(call.Selectors(keys), call.Cancel)
                    ),
                    (domain, error) => new(domain, 0, error.WithCode()),
                    report => [$"{report.Domain}: {report.Dismissed:N0} dismissed"]
                );
            }
        );
    }
}

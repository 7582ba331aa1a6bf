using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Hosting;
using SyncEngine.Values;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine run</c>, <c>syncengine backfill</c> and <c>syncengine verify</c>.</summary>
internal static class SyncCommands
{
    public static Command Run(Terminal terminal)
    {
        Option<string[]> keys = DomainCommand.Keys("Load only these keys and ranges.");
        Option<bool> dryRun = new("--dry-run")
        {
            Description = "Write nothing; show what would be inserted, changed and deleted.",
        };
        Option<bool> massDelete = DomainCommand.AllowMassDelete();
        return new DomainCommand(
            "run",
            "One incremental sync, retries included.",
            terminal,
            [keys, dryRun, massDelete],
            call =>
            {
                var options = new RunOptions
                {
                    Domains = call.Domains,
                    Keys = call.Selectors(keys),
                    DryRun = call.Get(dryRun),
                    AllowMassDelete = call.Get(massDelete),
                };
                return ReportAsync(call, options, runner => runner.RunAsync(options));
            }
        );
    }

    public static Command Backfill(Terminal terminal)
    {
        Option<string> from = new("--from-key") { Description = "The first key to load.", HelpName = "K" };
        Option<string> to = new("--to-key") { Description = "The last key to load.", HelpName = "K" };
        Option<string> since = new("--since")
        {
            Description =
                "Load what changed since a time (2024-01-31T08:00Z; UTC if it has no offset) or for a while (36h).",
            HelpName = "TIME",
        };
        Option<bool> rebuild = new("--rebuild") { Description = "Fill a new index, then swap the alias." };
        Option<bool> keepOld = new("--keep-old") { Description = "With --rebuild: keep the old index after the swap." };
        Option<string> shard = new("--shard")
        {
            Description = "Load one of N parts; I counts from 0.",
            HelpName = "I/N",
        };
        (Option<int?> rate, Option<bool> massDelete) = (MaxRate(), DomainCommand.AllowMassDelete());
        return new DomainCommand(
            "backfill",
            "Loads everything, or a part; resumes where it was stopped.",
            terminal,
            [from, to, since, rebuild, keepOld, shard, rate, massDelete],
            call =>
            {
                var options = new BackfillOptions
                {
                    Domains = call.Domains,
                    FromKey = call.Get(from),
                    ToKey = call.Get(to),
                    Since = call.Get(since) is { } time ? ParseSince(time, TimeProvider.System.UtcNow()) : null,
                    Rebuild = call.Get(rebuild),
                    KeepOld = call.Get(keepOld),
                    Shard = call.Get(shard),
                    MaxRate = call.Get(rate),
                    AllowMassDelete = call.Get(massDelete),
                };
                return ReportAsync(call, options, runner => runner.BackfillAsync(options));
            }
        );
    }

    public static Command Verify(Terminal terminal)
    {
        Option<bool> repair = new("--repair") { Description = "Load the entities that differ." };
        (Option<int?> rate, Option<bool> massDelete) = (MaxRate(), DomainCommand.AllowMassDelete());
        return new DomainCommand(
            "verify",
            "Compares the target's content with the source's.",
            terminal,
            [repair, rate, massDelete],
            call =>
            {
                var options = new VerifyOptions
                {
                    Domains = call.Domains,
                    Repair = call.Get(repair),
                    MaxRate = call.Get(rate),
                    AllowMassDelete = call.Get(massDelete),
                };
                return ReportAsync(call, options, runner => runner.VerifyAsync(options));
            }
        );
    }

    /// <summary>
    /// Runs the work on each domain. Prints each result as it ends or, with <c>--json</c>, all results at the end.
    /// </summary>
    public static async Task<int> ReportAsync<T>(
        CommandInvocation call,
        WriteOptions options,
        Func<DomainRunner, Task<T>> work
    )
        where T : DomainResult
    {
        IReadOnlyList<T> results = await call.Engine.EachAsync(
            options,
            async runner =>
            {
                T result = await work(runner);
                ResultText.Write(call.Terminal, result, call.Json);
                return result;
            },
            call.Cancel
        );
        return call.Finish(results, results.Select(result => result.ExitCode));
    }

    private static Option<int?> MaxRate() =>
        new("--max-rate") { Description = "Read at most this many entities a second.", HelpName = "N" };

    private static DateTimeOffset ParseSince(string text, DateTime now) =>
        (ValueText.ParseTime(text.Trim()) ?? (text.Contains(':') ? null : now - ValueText.ParseDuration(text)))
            is { } time
            ? new(time.Ticks, TimeSpan.Zero)
            : throw UsageError.Of(
                "--since",
                $"\"{text}\" is not a time.",
                "Write 2024-01-31, 2024-01-31T08:00-08:00, or a span such as 36h."
            );
}

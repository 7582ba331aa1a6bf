using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Control;
using SyncEngine.Hosting;
using SyncEngine.Values;

namespace SyncEngine.Cli.Commands;

/// <summary><c>syncengine run</c>, <c>syncengine backfill</c> and <c>syncengine verify</c>.</summary>
internal static class SyncCommands
{
    private const string ViaWorkerName = "--via-worker";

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
            [keys, dryRun, massDelete, ViaWorker()],
            call =>
            {
                var options = new RunOptions
                {
                    Domains = call.Domains,
                    Keys = call.Selectors(keys),
                    DryRun = call.Get(dryRun),
                    AllowMassDelete = call.Get(massDelete),
                };
                return ReportAsync(call, options, () => JobKindOf(options), runner => runner.RunAsync(options));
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
            [from, to, since, rebuild, keepOld, shard, rate, massDelete, ViaWorker()],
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
                return ReportAsync(
                    call,
                    options,
                    () => OptionValidator.Of(options).Kind,
                    runner => runner.BackfillAsync(options)
                );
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
            [repair, rate, massDelete, ViaWorker()],
            call =>
            {
                var options = new VerifyOptions
                {
                    Domains = call.Domains,
                    Repair = call.Get(repair),
                    MaxRate = call.Get(rate),
                    AllowMassDelete = call.Get(massDelete),
                };
                return ReportAsync(call, options, () => JobKindOf(options), runner => runner.VerifyAsync(options));
            }
        );
    }

    public static Option<bool> ViaWorker() =>
        new(ViaWorkerName)
        {
            Description = "Store a job for the worker (`syncengine serve`), wait, and give its result.",
        };

    /// <summary>
    /// Does the work on each domain, in this process or through a worker. Prints each result as it ends or, with
    /// <c>--json</c>, all results at the end.
    /// </summary>
    /// <param name="jobKind">Gives the kind of job that <c>--via-worker</c> stores.</param>
    public static async Task<int> ReportAsync<T>(
        CommandInvocation call,
        WriteOptions options,
        Func<WorkKind> jobKind,
        Func<DomainRunner, Task<T>> work
    )
        where T : DomainResult, new()
    {
        WorkKind? kind = call.Parsed.GetValue<bool>(ViaWorkerName) ? jobKind() : null;
        IReadOnlyList<T> results = await call.Engine.EachAsync(
            options,
            async files =>
            {
                T result = kind is null
                    ? await work(call.Engine.RunnerOf(files, call.Cancel))
                    : await call.Engine.WorkerOf(files).RunAsync<T>(kind, options, call.Cancel);
                foreach (string warning in kind is null ? [] : result.Warnings)
                    await call.Terminal.Error.WriteLineAsync($"warning: {result.Domain}: {warning}");
                ResultText.Write(call.Terminal, result, call.Json);
                return result;
            },
            call.Cancel
        );
        return call.Finish(results, results.Select(result => result.ExitCode));
    }

    private static WorkKind JobKindOf(RunOptions options) =>
        options.DryRun
            ? throw UsageError.Of(
                ViaWorkerName,
                "A dry run takes no lock, so it needs no worker.",
                "Leave out one of the two options."
            )
            : WorkKind.Run;

    private static WorkKind JobKindOf(VerifyOptions options)
    {
        OptionValidator.RateOf(options.MaxRate);
        return options.Repair ? WorkKind.Repair : WorkKind.Verify;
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

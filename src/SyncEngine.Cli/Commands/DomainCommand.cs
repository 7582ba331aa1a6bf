using System.CommandLine;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Faults;
using SyncEngine.Hosting;
using SyncEngine.Loading;

namespace SyncEngine.Cli.Commands;

/// <summary>
/// A command that takes a list of domains and <c>--json</c>, and runs with an engine built from the settings.
/// </summary>
internal sealed class DomainCommand : Command
{
    private readonly Argument<string[]> _domains = new("domain")
    {
        Description = "The domains to work on. Default: all, in order.",
        Arity = ArgumentArity.ZeroOrMore,
    };
    private readonly Option<bool> _json = new("--json") { Description = "Print the result as JSON." };

    public DomainCommand(
        string name,
        string description,
        Terminal terminal,
        Option[] options,
        Func<CommandInvocation, Task<int>> action
    )
        : base(name, description)
    {
        // Without this, a mistyped option would be taken for a domain's name.
        _domains.Validators.Add(result =>
        {
            IEnumerable<string> known = Options.Select(option => option.Name).Append("--config");
            foreach (string name in result.Tokens.Select(token => token.Value).Where(name => name.StartsWith('-')))
                result.AddError($"Unknown option {name}. {Problems.Suggest(name, known)}");
        });
        Add(_domains);
        foreach (Option option in options.Append(_json))
            Add(option);
        SetAction(
            async (parsed, cancel) =>
            {
                await using var host = CommandHost.Open(parsed, terminal);
                string[] domains = parsed.GetValue(_domains) ?? [];
                return await action(new(parsed, terminal, host.Engine, domains, parsed.GetValue(_json), cancel));
            }
        );
    }

    public static Option<string[]> Keys(string description) =>
        new("--keys") { Description = description, HelpName = "1,5..9" };

    public static Option<bool> Verbose() => new("--verbose") { Description = "Show every detail, and not a summary." };

    public static Option<bool> AllowMassDelete() =>
        new("--allow-mass-delete")
        {
            Description = "Allow deleting more than 1,000 entities and more than half of a target.",
        };
}

/// <summary>
/// One call of a <see cref="DomainCommand"/>: its arguments, its engine, and helpers to print its results.
/// </summary>
internal sealed record CommandInvocation(
    ParseResult Parsed,
    Terminal Terminal,
    Engine Engine,
    string[] Domains,
    bool Json,
    CancellationToken Cancel
)
{
    public IEnumerable<DomainFiles> Read() => Engine.Project.Select(Domains).Select(Engine.Project.Read);

    /// <summary>Reads the named domains or, if none is named, all domains that have a <c>source.json</c>.</summary>
    public IEnumerable<DomainFiles> ReadSynced() =>
        Read().Where(files => Domains.Length > 0 || files.Folder.SourceFile is not null);

    /// <summary>
    /// Runs the work on each domain of <see cref="ReadSynced"/> and prints its report. One domain's failure does not
    /// stop the next.
    /// </summary>
    /// <param name="failed">Builds the report for a domain that failed, from the domain's name and the error.</param>
    /// <param name="conclude">Gets all reports at the end. It may print them, and returns an exit code for them.</param>
    /// <returns>The exit code.</returns>
    public async Task<int> ReportEachAsync<T>(
        Func<DomainFiles, Task<T>> work,
        Func<string, Exception, T> failed,
        Func<T, IEnumerable<string>> describe,
        Func<List<T>, int>? conclude = null
    )
    {
        (List<T> reports, List<int> codes) = ([], []);
        foreach (DomainFiles files in ReadSynced())
        {
            try
            {
                reports.Add(await work(files));
                PrintText(describe(reports[^1]));
            }
            catch (Exception error) when (error is SyncException or ConfigurationException)
            {
                Terminal.Error.WriteLine($"{files.Name}: {error.WithCode()}");
                reports.Add(failed(files.Name, error));
                codes.Add(CommandLine.CodeOf(error));
            }
        }

        return Finish(reports, codes.Append(conclude?.Invoke(reports) ?? ExitCodes.InSync));
    }

    /// <summary>Prints a domain's result as text, unless <c>--json</c> was given.</summary>
    public void PrintText(params IEnumerable<string> lines) => Terminal.Print(Json ? [] : lines);

    /// <summary>Prints all reports if <c>--json</c> was given, and returns the command's exit code.</summary>
    public int Finish<T>(IReadOnlyList<T> reports, params IEnumerable<int> codes)
    {
        if (Json)
            JsonOutput.Write(Terminal, reports);
        return ExitCodes.Worst(codes);
    }

    public T? Get<T>(Option<T> option) => Parsed.GetValue(option);

    /// <summary>
    /// The keys and ranges of <c>--keys</c>, or null if the option was not given. An empty list, as from a script's
    /// empty variable, is an error and does not mean "all".
    /// </summary>
    public IReadOnlyList<string>? Selectors(Option<string[]> keys) =>
        Parsed.GetResult(keys) is null or { Implicit: true } ? null
        : Get(keys)!.SelectMany(KeySelectors.Split).ToList() is [_, ..] selectors ? selectors
        : throw UsageError.Of(keys.Name, "No key is given.", "Write keys and ranges, as in 1,5..9.");
}

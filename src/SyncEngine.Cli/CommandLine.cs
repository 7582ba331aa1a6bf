using System.CommandLine;
using System.CommandLine.Parsing;
using SyncEngine.Cli.Commands;
using SyncEngine.Cli.Demo;
using SyncEngine.Cli.Output;
using SyncEngine.Configuration;
using SyncEngine.Faults;
using SyncEngine.Telemetry;

namespace SyncEngine.Cli;

/// <summary>The output streams of a command. Tests replace them to capture the output.</summary>
/// <param name="Out">Standard output, for results.</param>
/// <param name="Error">Standard error, for logs, progress and errors.</param>
internal sealed record Terminal(TextWriter Out, TextWriter Error, bool IsInteractive = false)
{
    /// <summary>Writes lines to standard output, with control characters replaced by spaces.</summary>
    public void Print(params IEnumerable<string> lines)
    {
        foreach (string line in lines)
            Out.WriteLine(ResultText.Printable(line));
    }
}

/// <summary>The exit codes of the <c>syncengine</c> command.</summary>
internal static class ExitCodes
{
    public const int InSync = 0;
    public const int Failed = 1;
    public const int Usage = 2;
    public const int EntitiesLeft = 3;
    public const int Busy = 4;

    /// <summary>
    /// Combines the exit codes of several domains, by picking the one that most needs an operator's attention.
    /// </summary>
    public static int Worst(IEnumerable<int> codes) =>
        new[] { Usage, Failed, Busy, EntitiesLeft }.Intersect(codes).FirstOrDefault(InSync);
}

/// <summary>Builds the <c>syncengine</c> command, runs it, and turns expected exceptions into exit codes.</summary>
internal static class CommandLine
{
    public static Command Build(Terminal terminal) =>
        new("syncengine", "Keeps OpenSearch indexes and SQL tables in step with a source database.")
        {
            DemoCommand.Create(terminal),
            SyncCommands.Run(terminal),
            SyncCommands.Backfill(terminal),
            SyncCommands.Verify(terminal),
            CheckCommand.Create(terminal),
            PreviewCommand.Create(terminal),
            StatusCommand.Create(terminal),
            ErrorsCommand.Create(terminal),
            PauseCommands.Pause(terminal),
            PauseCommands.Resume(terminal),
            ResetCommand.Create(terminal),
            SlotCommand.Create(terminal),
            ControlCommand.Create(terminal),
            Init.InitCommand.Create(terminal),
            ServeCommand.Create(terminal),
            TokenCommand.Create(terminal),
            CommandHost.Config,
            CommandHost.LogFormat,
            new System.CommandLine.Help.HelpOption { Recursive = true },
            new VersionOption(),
        };

    public static async Task<int> RunAsync(string[] args, Terminal terminal, CancellationToken cancel)
    {
        ParseResult parsed = Build(terminal)
            .Parse(args.Length == 0 ? ["--help"] : args, new ParserConfiguration { ResponseFileTokenReplacer = null });
        if (parsed.Errors.Count > 0)
        {
            foreach (ParseError error in parsed.Errors)
                await terminal.Error.WriteLineAsync(
                    new CodedMessage(MessageCode.InvalidArgument, error.Message).ToString()
                );
            await terminal.Error.WriteLineAsync(
                $"See `syncengine {string.Concat(Names(parsed.CommandResult).Select(name => name + " "))}--help`."
            );
            return ExitCodes.Usage;
        }

        try
        {
            var invocation = new InvocationConfiguration
            {
                Output = terminal.Out,
                Error = terminal.Error,
                EnableDefaultExceptionHandler = false,
                ProcessTerminationTimeout = null,
            };
            int code = await parsed.InvokeAsync(invocation, cancel);
            return args.Length == 0 ? ExitCodes.Usage : code;
        }
        catch (Exception error)
            when (error
                    is ConfigurationException
                        or SyncException
                        or IOException
                        or UnauthorizedAccessException
                        or OperationCanceledException
            )
        {
            await terminal.Error.WriteLineAsync(
                error is OperationCanceledException
                    ? new CodedMessage(MessageCode.Interrupted, "The command was stopped.").ToString()
                    : error.WithCode()
            );
            return CodeOf(error);
        }
    }

    public static int CodeOf(Exception error) =>
        error switch
        {
            ConfigurationException => ExitCodes.Usage,
            SyncException { Fault: Fault.Busy } => ExitCodes.Busy,
            _ => ExitCodes.Failed,
        };

    private static IEnumerable<string> Names(CommandResult command) =>
        command.Parent is CommandResult parent ? Names(parent).Append(command.Command.Name) : [];
}

using System.CommandLine;
using Microsoft.Data.Sqlite;
using Spectre.Console;
using SyncEngine.Cli.Commands;
using SyncEngine.Cli.Output;
using SyncEngine.Hosting;

namespace SyncEngine.Cli.Demo;

/// <summary>
/// <c>syncengine demo</c>: syncs the built-in <c>shop</c> domain between two SQLite files, to show an incremental run,
/// a rollback and a retry.
/// </summary>
internal sealed class DemoCommand(string folder, Terminal terminal, CancellationToken cancel)
{
    private const string Now = "strftime('%Y-%m-%d %H:%M:%f', 'now')";

    private const string Settings = """
        {
          "Sync": {
            "Connections": {
              "shop": { "Type": "sqlite", "Database": "shop.db" },
              "reports": { "Type": "sqlite", "Database": "reports.db" }
            }
          }
        }

        """;

    private readonly IAnsiConsole _console = AnsiConsole.Create(
        new()
        {
            Out = new AnsiConsoleOutput(terminal.Out),
            Enrichment = new() { UseDefaultEnrichers = false },
        }
    );

    public static Command Create(Terminal terminal)
    {
        Option<string> keep = new("--keep")
        {
            Description = "Work in this new folder and leave it, to try other commands there.",
            HelpName = "FOLDER",
        };
        var command = new Command("demo", "Runs a whole sync on SQLite sample data, with nothing else installed.")
        {
            keep,
        };
        command.SetAction((parsed, cancel) => RunInFolderAsync(parsed.GetValue(keep), terminal, cancel));
        return command;
    }

    /// <param name="kept">The folder that <c>--keep</c> names. Null uses a temporary folder, and deletes it.</param>
    private static async Task<int> RunInFolderAsync(string? kept, Terminal terminal, CancellationToken cancel)
    {
        bool hasFiles = Directory.Exists(kept) && Directory.EnumerateFileSystemEntries(kept).Any();
        if (kept?.Trim() == "" || File.Exists(kept) || hasFiles)
            throw UsageError.Of("--keep", $"\"{kept}\" is not a new or empty folder.", "Name another.");

        DirectoryInfo folder = kept is null
            ? Directory.CreateTempSubdirectory("syncengine-demo-")
            : Directory.CreateDirectory(kept);
        try
        {
            return await new DemoCommand(folder.FullName, terminal, cancel).RunAsync(kept);
        }
        finally
        {
            if (kept is null)
                folder.Delete(recursive: true);
        }
    }

    private async Task<int> RunAsync(string? kept)
    {
        string domain = Path.Combine(folder, "domains", "10_shop");
        string settings = Path.Combine(folder, "appsettings.json");
        EmbeddedFiles.Unpack("demo/", domain);
        await File.WriteAllTextAsync(settings, Settings, cancel);
        Execute("shop.db", await File.ReadAllTextAsync(Path.Combine(domain, "sample", "source.sql"), cancel));
        Execute("reports.db", await File.ReadAllTextAsync(Path.Combine(domain, "sample", "target.sql"), cancel));
        await using var host = new CommandHost(settings, terminal, showsProgress: false);
        Engine engine = host.Engine;

        List<bool> asExpected =
        [
            await StepAsync(
                engine,
                "1. The first run loads every order, with its lines, through a C# transform.",
                "",
                ExitCodes.InSync
            ),
            await StepAsync(
                engine,
                "2. One line of order 2 changes. Only that order is read again.",
                $"update order_lines set quantity = 9, updated_at = {Now} where order_id = 2 and line_no = 1",
                ExitCodes.InSync
            ),
            await StepAsync(
                engine,
                "3. Orders 1 and 3 are shipped, but a line of order 3 gets quantity 0, which the target refuses. All of order 3 is rolled back; order 1 loads.",
                $"update orders set status = 'shipped', updated_at = {Now} where order_id in (1, 3); update order_lines set quantity = 0 where order_id = 3 and line_no = 2",
                ExitCodes.EntitiesLeft
            ),
            await StepAsync(
                engine,
                "4. The line is mended, with no new stamp. The error table has order 3 tried again.",
                "update order_lines set quantity = 2 where order_id = 3 and line_no = 2",
                ExitCodes.InSync
            ),
        ];

        Heading("5. verify compares all of the target with all of the source.", "verify");
        VerifyResult verified = (await engine.VerifyAsync(new(), cancel))[0];
        ResultText.Write(terminal, verified, json: false);
        terminal.Out.WriteLine(
            kept is null
                ? "\nTo keep these files and try other commands: syncengine demo --keep FOLDER"
                : $"\nThe files are in {kept}. Go there and try: syncengine status"
        );
        return verified.ExitCode == ExitCodes.InSync && !asExpected.Contains(false)
            ? ExitCodes.InSync
            : ExitCodes.Failed;
    }

    private async Task<bool> StepAsync(Engine engine, string story, string edit, int expected)
    {
        Heading(story, "run");
        if (edit != "")
            Execute("shop.db", edit);

        // A run also reads the changes of a few milliseconds before its watermark. Without this delay, the following
        // run would load this edit again.
        await Task.Delay(TimeSpan.FromMilliseconds(10), cancel);
        RunResult result = (await engine.RunAsync(new(), cancel))[0];
        ResultText.Write(terminal, result with { OpenErrors = 0 }, json: false);
        if (result.OpenErrors > 0)
        {
            (long total, IReadOnlyList<EntityError> errors) = await engine
                .ErrorsOf(engine.Project.Read(engine.Project.Discover()[0]))
                .ListAsync(null, 10, 0, cancel);
            foreach (string line in ErrorsCommand.Lines(new(result.Domain, total, errors)))
                terminal.Out.WriteLine(line);
        }

        ShowTarget();
        return result.ExitCode == expected;
    }

    private void Heading(string story, string command)
    {
        _console.MarkupLineInterpolated($"\n[bold]{story}[/]");
        _console.MarkupLineInterpolated($"[dim]$ syncengine {command}[/]");
    }

    private void ShowTarget()
    {
        using SqliteConnection connection = Open("reports.db");
        using SqliteDataReader rows = new SqliteCommand(
            "select order_id, status, country_name, line_count, printf('%.2f', total) as total from orders where order_id <= 3",
            connection
        ).ExecuteReader();
        Table table = new Table()
            .Border(TableBorder.Rounded)
            .AddColumns([.. Enumerable.Range(0, rows.FieldCount).Select(rows.GetName)]);
        while (rows.Read())
            table.AddRow(Enumerable.Range(0, rows.FieldCount).Select(i => new Text(rows.GetString(i))));
        _console.Write(table);
    }

    private SqliteConnection Open(string file)
    {
        var connection = new SqliteConnection(
            new SqliteConnectionStringBuilder { DataSource = Path.Combine(folder, file), Pooling = false }.ToString()
        );
        connection.Open();
        return connection;
    }

    private void Execute(string file, string sql)
    {
        using SqliteConnection connection = Open(file);
        using var command = new SqliteCommand(sql, connection);
        command.ExecuteNonQuery();
    }
}

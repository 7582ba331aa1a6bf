using System.Text;
using System.Text.RegularExpressions;

namespace SyncEngine.Tests.Manual;

/// <summary>
/// Runs the commands in a tutorial's <c>console</c> blocks, and compares their output with the page. The page with today's
/// output is saved in <c>artifacts/tutorials</c>, ready to be copied over the old one.
/// </summary>
public sealed class TutorialTests : IDisposable
{
    private readonly Sandbox _box = new() { SavesSettings = false };
    private readonly Dictionary<string, string> _variables = [];

    /// <summary>Texts that are particular to this test's servers, each with what a reader sees in its place.</summary>
    private readonly List<(string Real, string Shown)> _names = [];

    public void Dispose() => _box.Dispose();

    [Fact]
    public async Task From_PostgreSQL_to_a_search_index()
    {
        UseDatabase("library");
        SearchIndex search = _box.Own(new SearchIndex(null));
        _variables["SEARCH"] = search.Url;
        _names.Add((search.Url, "http://localhost:9200"));
        try
        {
            await Follow("tutorial-search.md");
        }
        finally
        {
            search.Send("DELETE", "books*");
        }
    }

    [Fact]
    public async Task A_copy_of_a_database()
    {
        Database source = UseDatabase("shop");
        await Follow("tutorial-copy.md");

        var copy = Database.Sqlite(Path.Combine(_box.Folder, "copy.db"));
        Assert.Equal("Ada|NZ Grace|NZ Edsger|NZ", copy.Value("select name, country from customers order by id"));
        Assert.Equal("1 3", copy.Value("select id from orders order by id"));
        Assert.Equal(0, source.Count("pg_replication_slots where database = current_database()"));
    }

    private Database UseDatabase(string shownName)
    {
        Database source = _box.Own(Database.Postgres());
        var server = new Npgsql.NpgsqlConnectionStringBuilder(source.ConnectionString);
        _variables["SOURCE"] = $"postgres://{server.Username}@{server.Host}:{server.Port}/{server.Database}";
        _names.AddRange([(server.Database, shownName), (_box.Folder + "/", "")]);
        return source;
    }

    private async Task Follow(string name)
    {
        string page = await File.ReadAllTextAsync(Shell.InRepository($"docs/{name}"));
        var today = new StringBuilder();
        foreach (string part in Regex.Split(page, @"(```\w+\n.*?```)", RegexOptions.Singleline))
        {
            if (part == "```sh\nsyncengine serve\n```")
                _variables["SYNC"] = (await Served.Start(_box, withKey: false)).Url;
            today.Append(part.StartsWith("```console", StringComparison.Ordinal) ? RunBlock(part) : part);
        }

        string folder = Directory.CreateDirectory(Shell.InRepository("artifacts/tutorials")).FullName;
        await File.WriteAllTextAsync(Path.Combine(folder, name), today.ToString());
        Assert.Equal(WithoutTimes(page), WithoutTimes(today.ToString()));
    }

    /// <summary>A command begins with <c>$</c>, and continues on lines that begin with <c>&gt;</c>.</summary>
    private string RunBlock(string block)
    {
        IEnumerable<string> commands = Regex
            .Matches(block, @"^\$ .*\n(> .*\n)*", RegexOptions.Multiline)
            .Select(command => command.Value);
        return $"```console\n{string.Concat(commands.Select(command => command + OutputOf(command)))}```";
    }

    private string OutputOf(string command)
    {
        string script = $$"""
            syncengine() { dotnet '{{TestRun.Program}}' "$@"; }
            exec 2>&1
            {{Regex.Replace(command, "^[$>] ", "", RegexOptions.Multiline)}}
            code=$?; [ $code = 0 ] || echo "(exit code $code)"
            """;
        string output = Shell.Run("bash", ["-c", script], folder: _box.Folder, environment: _variables);
        return _names.Aggregate(output.ReplaceLineEndings("\n"), (text, name) => text.Replace(name.Real, name.Shown));
    }

    /// <summary>A line of the log begins with the time.</summary>
    private static string WithoutTimes(string text) => Regex.Replace(text, @"\n[\d-]+T[\d:]+Z", "…");
}

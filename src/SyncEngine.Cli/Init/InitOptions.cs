using System.CommandLine;

namespace SyncEngine.Cli.Init;

/// <summary>The command-line options of <c>syncengine init</c>.</summary>
internal static class InitOptions
{
    public const string LocalSearch = "http://localhost:9200";

    public static readonly Option<string> Table = Text("--table", "TABLE", "The table whose rows are the entities.");
    public static readonly Option<bool> All = new("--all")
    {
        Description = "Copy every table of the schema to another database.",
    };
    public static readonly Option<string[]> Include = new("--include")
    {
        Description = "Tables, or columns as table.column, to add.",
        HelpName = "A,B",
    };
    public static readonly Option<string[]> Exclude = new("--exclude")
    {
        Description = "Tables, or columns as table.column, to leave out.",
        HelpName = "A,B",
    };
    public static readonly Option<int?> Depth = new("--depth")
    {
        Description = "How many foreign keys to follow from the table.",
        HelpName = "N",
    };
    public static readonly Option<string> Capture = Text(
            "--capture",
            "log|poll",
            "How changes are found. Default: poll; with --all, log if the source is ready for it."
        )
        .AcceptOnlyFromAmong("log", "poll");
    public static readonly Option<string> From = Text("--from", "NAME", "The source's connection. Default: source.");
    public static readonly Option<string> To = Text(
        "--to",
        "NAME",
        "The target's connection. Default: search for an index, and target for a database."
    );
    public static readonly Option<string> Name = Text(
        "--name",
        "NAME",
        "The domain's name. Default: the table's, or copy."
    );
    public static readonly Option<string> Source = new("--source", "--connection-string")
    {
        Description = "With no settings yet: the source's connection string, URL or SQLite file.",
        HelpName = "TEXT",
    };
    public static readonly Option<string> Target = Text(
        "--target",
        "TEXT",
        $"With no settings yet: the same for the target. Default: {LocalSearch}."
    );
    public static readonly Option<bool> Editor = new("--editor")
    {
        Description = "Only write what editors need for completion, for the domains that exist.",
    };
    public static readonly Option<bool> Json = new("--json") { Description = "Print the result as JSON." };

    public static Option[] Every =>
        [Table, All, Include, Exclude, Depth, Capture, From, To, Name, Source, Target, Editor, Json];

    private static Option<string> Text(string name, string helpName, string description) =>
        new(name) { Description = description, HelpName = helpName };
}

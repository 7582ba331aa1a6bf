using System.Reflection;
using System.Xml.Linq;

namespace SyncEngine.Tests.Packaging;

public sealed class ArchitectureTests
{
    /// <summary>Each project, and all that its code may use beyond .NET itself.</summary>
    private static readonly Dictionary<string, string[]> Allowed = new()
    {
        ["SyncEngine.Abstractions"] = [],
        ["SyncEngine"] = ["SyncEngine.Abstractions", "Microsoft.CodeAnalysis", "Microsoft.Extensions"],
        ["SyncEngine.Sql"] = ["SyncEngine", "SyncEngine.Abstractions", "Dapper"],
        ["SyncEngine.Postgres"] = ["SyncEngine", "SyncEngine.Abstractions", "SyncEngine.Sql", "Npgsql"],
        ["SyncEngine.Oracle"] = ["SyncEngine", "SyncEngine.Abstractions", "SyncEngine.Sql", "Oracle"],
        ["SyncEngine.Sqlite"] =
        [
            "SyncEngine",
            "SyncEngine.Abstractions",
            "SyncEngine.Sql",
            "Microsoft.Data.Sqlite",
            "SQLitePCLRaw",
        ],
        ["SyncEngine.OpenSearch"] =
        [
            "SyncEngine",
            "SyncEngine.Abstractions",
            "Elastic.Transport",
            "AwsSignatureVersion4",
            "AWSSDK",
            "NetTopologySuite",
        ],
        ["SyncEngine.OpenAI"] = ["SyncEngine", "Microsoft.Extensions"],
        ["SyncEngine.Server"] =
        [
            "SyncEngine",
            "Microsoft.AspNetCore",
            "Microsoft.Net.Http",
            "Microsoft.Extensions",
            "Microsoft.IdentityModel",
            "Microsoft.OpenApi",
            "Quartz",
            "OpenTelemetry",
        ],
        ["SyncEngine.Search"] =
        [
            "SyncEngine",
            "SyncEngine.OpenSearch",
            "SyncEngine.Server",
            "Elastic.Transport",
            "Microsoft.AspNetCore",
            "Microsoft.Net.Http",
            "Microsoft.Extensions",
            "Microsoft.OpenApi",
        ],
    };

    [Fact]
    public void References_point_one_way()
    {
        string[] projects = [.. Directory.GetDirectories(Shell.InRepository("src")).Select(Path.GetFileName).Order()];
        Assert.Equal(Allowed.Keys.Append("SyncEngine.Cli").Order(), projects);
        foreach ((string project, string[] allowed) in Allowed)
        {
            IEnumerable<string> declared = XDocument
                .Load(Shell.InRepository($"src/{project}/{project}.csproj"))
                .Descendants("ProjectReference")
                .Select(item => Path.GetFileNameWithoutExtension((string)item.Attribute("Include")));
            Assert.All(
                Assembly
                    .Load(project)
                    .GetReferencedAssemblies()
                    .Select(name => name.Name)
                    .Concat(declared)
                    .Where(name =>
                        !name.StartsWith("System", StringComparison.Ordinal)
                        && !name.StartsWith("Microsoft.Win32", StringComparison.Ordinal)
                    ),
                used =>
                    Assert.True(
                        allowed.Any(name =>
                            used == name
                            || (name != "SyncEngine" && used.StartsWith(name + ".", StringComparison.Ordinal))
                        ),
                        $"{project} uses {used}."
                    )
            );
        }
    }

    [Fact]
    public void Only_the_contract_and_the_host_have_public_types() =>
        Assert.Equal(
            ["SyncEngine.Abstractions", "SyncEngine"],
            Allowed.Keys.Append("SyncEngine.Cli").Where(project => Assembly.Load(project).GetExportedTypes().Length > 0)
        );

    [Fact]
    public void The_manual_names_every_command_and_option()
    {
        static IEnumerable<string> Names(System.CommandLine.Command command) =>
            command
                .Options.Select(option => option.Name)
                .Concat(command.Subcommands.SelectMany(inner => Names(inner).Append(inner.Name)));
        string manual = File.ReadAllText(Shell.InRepository("docs/reference/commands.md"));
        Assert.All(Names(Cli.CommandLine.Build(new(TextWriter.Null, TextWriter.Null))), name =>
            Assert.Matches($"`[^`\n]*{name}", manual)
        );
    }
}

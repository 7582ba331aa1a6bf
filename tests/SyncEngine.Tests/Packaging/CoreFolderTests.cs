using System.Text.RegularExpressions;
using Microsoft.CodeAnalysis;
using Microsoft.CodeAnalysis.CSharp;
using Microsoft.CodeAnalysis.CSharp.Syntax;

namespace SyncEngine.Tests.Packaging;

/// <summary>The folders of the core, as the compiler sees them use each other.</summary>
public sealed class CoreFolderTests
{
    /// <summary>Each may use only those before it.</summary>
    private static readonly string[] Folders =
    [
        .. "Telemetry Faults Values Keys Configuration Catalog".Split(' '),
        "Domains",
        "Embeddings",
        .. "Sources Targets Control Connections".Split(' '),
        "Discovery",
        "Binding",
        "Legacy",
        "Loading",
        .. "Changes Scans".Split(' '),
        "Runs",
        "Hosting",
    ];

    private static readonly string Core = Shell.InRepository("src/SyncEngine");

    [Fact]
    public void The_cores_folders_use_each_other_one_way()
    {
        Assert.Equal(Folders.Order(), Directory.GetDirectories(Core).Select(Path.GetFileName).Order());
        Assert.Empty(Directory.GetFiles(Core, "*.cs"));

        var uses = Uses().ToHashSet();
        Assert.Contains(uses, use => use is { From: "Loading", To: "Binding" });
        Assert.DoesNotContain(uses, use => Array.IndexOf(Folders, use.To) > Array.IndexOf(Folders, use.From));
    }

    [Fact]
    public void The_core_names_no_driver() =>
        Assert.DoesNotContain(
            Parse()
                .SelectMany(file => file.GetRoot().DescendantTokens())
                .Where(token => token.IsKind(SyntaxKind.IdentifierToken)),
            name => Regex.IsMatch(name.Text, "oracle|postgres|npgsql|sqlite|opensearch", RegexOptions.IgnoreCase)
        );

    private static IEnumerable<SyntaxTree> Parse() =>
        Directory
            .GetFiles(Core, "*.cs", SearchOption.AllDirectories)
            .Select(path => CSharpSyntaxTree.ParseText(File.ReadAllText(path), path: path));

    private static IEnumerable<(string From, string To, string Name)> Uses()
    {
        const string Implicit =
            "global using System; global using System.Linq; global using System.Collections.Generic; global using System.Threading.Tasks;";
        SyntaxTree[] files = [.. Parse()];
        IEnumerable<MetadataReference> framework = Directory
            .GetFiles(Path.GetDirectoryName(typeof(object).Assembly.Location), "System*.dll")
            .Select(path => MetadataReference.CreateFromFile(path));
        var compilation = CSharpCompilation.Create("core", [.. files, CSharpSyntaxTree.ParseText(Implicit)], framework);
        IEnumerable<(string, string, string)> uses =
            from file in files
            let model = compilation.GetSemanticModel(file)
            from name in file.GetRoot().DescendantNodes().OfType<SimpleNameSyntax>()
            let found = model.GetSymbolInfo(name)
            let symbol = found.Symbol ?? found.CandidateSymbols.FirstOrDefault()
            where symbol is not (null or INamespaceSymbol) && symbol.Locations.FirstOrDefault()?.SourceTree is not null
            select (RoomOf(file), RoomOf(symbol.Locations[0].SourceTree), symbol.Name);
        return uses;
    }

    private static string RoomOf(SyntaxTree file) =>
        Path.GetRelativePath(Core, file.FilePath).Split(Path.DirectorySeparatorChar)[0];
}

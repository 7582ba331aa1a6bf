using System.Text.Json;
using System.Text.RegularExpressions;
using Json.Schema;
using Microsoft.Extensions.Configuration;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Domains;
using SyncEngine.Search.Definition;

namespace SyncEngine.Tests.Configuration;

/// <summary>The schemas, the manual and the examples say what the code reads.</summary>
public sealed class SchemaTests
{
    private static readonly JsonDocumentOptions AsSaved = new()
    {
        CommentHandling = JsonCommentHandling.Skip,
        AllowTrailingCommas = true,
    };

    private static readonly TransformServices Services = new(
        new(new ConfigurationBuilder().Build(), "/", ""),
        Microsoft.Extensions.Logging.Abstractions.NullLoggerFactory.Instance,
        TimeProvider.System
    );

    internal static void AssertValid(string schema, string json)
    {
        EvaluationResults results = JsonSchema
            .FromText(SchemaText(schema), new() { SchemaRegistry = new() })
            .Evaluate(JsonDocument.Parse(json, AsSaved).RootElement, new() { OutputFormat = OutputFormat.List });
        Assert.True(
            results.IsValid,
            $"{json}\n{string.Join('\n', (results.Details ?? []).SelectMany(detail => (detail.Errors ?? []).Select(error => $"{detail.InstanceLocation} {error.Value}")))}"
        );
    }

    [Theory]
    [InlineData(
        "source",
        "source",
        """{ "tables": [{ "table": "t", "watch": [{ "table": "t" }] }] }""",
        """{ "discover": {}, "tables": [{ "table": "t" }] }"""
    )]
    [InlineData(
        "target",
        "target",
        """{ "tables": [{ "expressions": { "*": {} }, "embeddings": { "*": { "chunk": {} } } }] }""",
        """{ "index": "i", "document": { "children": { "*": {} } }, "embeddings": { "*": { "chunk": {} } } }"""
    )]
    [InlineData(
        "search",
        "search-api",
        """{ "scoring": { "*": {} } }""",
        """{ "scoring": { "*": { "type": "years" } } }""",
        """{ "scoring": { "*": { "type": "distance" } } }""",
        """{ "scoring": { "*": { "type": "codes", "codes": [{}] } } }"""
    )]
    public void A_schema_lists_exactly_the_settings_that_the_code_asks_for(
        string kind,
        string page,
        params string[] skeletons
    )
    {
        using var box = new Sandbox();
        IEnumerable<string> asked = skeletons.SelectMany(skeleton =>
            Read(kind, box.Write($"{kind}.json", skeleton), new()).KnownSettings
        );
        AssertSame(kind, page, asked.Select(path => path.Replace("/0/", "/*/")));
    }

    [Fact]
    public void The_schema_of_appsettings_lists_exactly_the_settings_that_the_code_asks_for()
    {
        string[] types = ["postgres", "oracle", "sqlite", "opensearch", "embeddings"];
        IConfiguration configuration = new ConfigurationBuilder()
            .AddInMemoryCollection([new("Sync:Connections:*:Url", "http://127.0.0.1:1")])
            .Build();
        var settings = new SyncSettings(configuration, "/", "");
        SettingsSection connection = settings.Connection("*", new());
        connection.Text("Type");
        foreach (string type in types)
            ConnectorRegistry.DriverOf(type).Connect(connection, new(settings, null, null, null, null, []));
        AssertSame(
            "appsettings",
            "appsettings",
            settings
                .KnownSettings.Concat(connection.KnownSettings)
                .Append("Sync")
                .Select(path => "/" + path.Replace(':', '/'))
        );
    }

    [Fact]
    public void Every_shipped_file_is_valid_under_its_schema()
    {
        string[] files =
        [
            .. new[] { "domains", "tests/workloads", "docker" }.SelectMany(folder =>
                Directory.EnumerateFiles(Shell.InRepository(folder), "*.json", SearchOption.AllDirectories)
            ),
            Shell.InRepository("appsettings.json"),
        ];
        Assert.True(files.Length > 12);
        Assert.All(files, file => AssertValid(Path.GetFileNameWithoutExtension(file), File.ReadAllText(file)));
        Assert.ThrowsAny<Exception>(() => AssertValid("source", """{ "tables": [], "overlapp": "5s" }"""));
    }

    /// <summary>A sample names its file in its first line: <c>// source.json</c>.</summary>
    [Fact]
    public void Every_sample_in_the_docs_is_read_or_compiles()
    {
        List<Match> samples =
        [
            .. Directory
                .EnumerateFiles(Shell.InRepository("docs"), "*.md", SearchOption.AllDirectories)
                .Append(Shell.InRepository("README.md"))
                .SelectMany(page =>
                    Regex.Matches(
                        File.ReadAllText(page),
                        @"```(jsonc|csharp)\n *(// (\S+)\n)?(.*?)```",
                        RegexOptions.Singleline
                    )
                ),
        ];
        Assert.True(samples.Count > 6);
        foreach (
            (string file, string text) in samples.Select(sample => (sample.Groups[3].Value, sample.Groups[4].Value))
        )
        {
            using var box = new Sandbox();
            (string path, string kind, Problems problems) = (
                box.Write(file, text),
                Path.GetFileNameWithoutExtension(file),
                new()
            );
            foreach (Match query in Regex.Matches(text, @"\w+\.sql"))
                box.Write($"queries/{query}", "select 1");

            // These two are built and run against the packages, in PackageTests.
            if (file is "Program.cs" or "TotalsTest.cs")
                continue;
            if (file.EndsWith(".cs", StringComparison.Ordinal))
                Assert.False(
                    SyncEngine.Domains.TransformSet.Load(new("sample", box.Folder), Services, problems).IsEmpty,
                    string.Join('\n', problems.All)
                );
            else if (kind == "appsettings")
                _ = new SyncSettings(
                    new ConfigurationBuilder().AddInMemoryCollection(ConfigNode.Load(path, problems).Flatten()).Build(),
                    box.Folder,
                    file
                );
            else
                Read(kind, path, problems);

            Assert.Empty(problems.All);
            if (file.EndsWith(".json", StringComparison.Ordinal))
                AssertValid(kind, text);
        }
    }

    private static string SchemaText(string name) =>
        File.ReadAllText(Shell.InRepository($"schemas/{name}.schema.json"));

    private static ConfigNode Read(string kind, string path, Problems problems)
    {
        var root = ConfigNode.Load(path, problems);
        _ = kind switch
        {
            "source" => SourceDefinition.Read(root, new("sample", Path.GetDirectoryName(path)), problems),
            "target" => TargetDefinition.Read(root, discovers: !File.ReadAllText(path).Contains("\"tables\"")),
            _ => (object)SearchDefinition.Read(root, problems),
        };
        return root;
    }

    private static void AssertSame(string schema, string page, IEnumerable<string> asked)
    {
        var root = JsonNode.Parse(SchemaText(schema));
        IEnumerable<string> Paths(JsonNode node, string path) =>
            node is not JsonObject || path.Contains("children/*/children/")
                ? []
                :
                [
                    .. (node["properties"]?.AsObject() ?? [])
                        .Where(setting => setting.Key[0] != '$')
                        .SelectMany(setting =>
                            Paths(setting.Value, $"{path}/{setting.Key}").Append($"{path}/{setting.Key}")
                        ),
                    .. new[] { node["items"], node["additionalProperties"] }.SelectMany(inner =>
                        Paths(inner, $"{path}/*")
                    ),
                    .. (node["oneOf"]?.AsArray() ?? [])
                        .Append(
                            node["$ref"] is { } reference ? root["definitions"][$"{reference}".Split('/')[^1]] : null
                        )
                        .SelectMany(inner => Paths(inner, path)),
                ];

        string[] listed = [.. Paths(root, "").Distinct().Order()];
        Assert.Equal(asked.Distinct().Order(), listed);
        string manual = File.ReadAllText(Shell.InRepository($"docs/reference/{page}.md"));
        Assert.All(listed, path => Assert.Matches($"[`\":]{path.Split('/')[^1]}[`\":]", manual));
    }
}

using System.Reflection.PortableExecutable;
using System.Text.RegularExpressions;

namespace SyncEngine.Tests.Packaging;

/// <summary>What users install, used outside the checkout.</summary>
public sealed class PackageTests
{
    [Fact]
    public async Task The_tool_and_the_libraries_work_from_their_packages()
    {
        using var box = new Sandbox { SavesSettings = false };
        string feed = Path.Combine(box.Folder, "feed"),
            demo = Path.Combine(box.Folder, "demo"),
            version = $"0.0.0-test{Guid.NewGuid():N}";
        Dotnet(
            Shell.Root,
            "pack",
            "SyncEngine.sln",
            "-c",
            "Release",
            "--no-build",
            "-o",
            feed,
            $"-p:PackageVersion={version}"
        );
        Assert.Equal(
            [
                "SyncEngine",
                "SyncEngine.Abstractions",
                "SyncEngine.OpenAI",
                "SyncEngine.OpenSearch",
                "SyncEngine.Oracle",
                "SyncEngine.Postgres",
                "SyncEngine.Sql",
                "SyncEngine.Sqlite",
                "SyncEngine.Tool",
            ],
            Directory
                .GetFiles(feed)
                .Select(file => Path.GetFileName(file).Split(".0.0.0")[0])
                .Order(StringComparer.Ordinal)
        );

        Dotnet(
            box.Folder,
            "tool",
            "install",
            "SyncEngine.Tool",
            "--version",
            version,
            "--tool-path",
            "tool",
            "--source",
            feed
        );
        string tool = Path.Combine(box.Folder, "tool", "syncengine");
        Assert.Contains(
            "500 checked, 0 missing",
            Shell.Run(
                tool,
                ["demo", "--keep", demo],
                environment: new Dictionary<string, string> { ["XDG_CACHE_HOME"] = box.Folder }
            )
        );

        // The project that editors open compiles the domain's transform.
        Shell.Run(tool, ["init", "--editor"], folder: demo);
        Dotnet(Path.Combine(demo, "domains", "10_shop"), "build");

        // The manual's own samples: an application that hosts the engine, and a test of a transform.
        string manual =
            await File.ReadAllTextAsync(Shell.InRepository("docs/tasks/transforms.md"))
            + await File.ReadAllTextAsync(Shell.InRepository("docs/tasks/deploy.md"));
        foreach (Match sample in Regex.Matches(manual, @"```csharp\n// (\S+)\n(.*?)```", RegexOptions.Singleline))
            box.Write(
                $"host/{sample.Groups[1]}",
                sample.Groups[2].Value
                    + (
                        sample.Groups[1].Value == "Program.cs"
                            ? "new TotalsTest().Adds_the_line_count_and_the_country();"
                            : ""
                    )
            );
        box.Write(
            "host/host.csproj",
            $"""
            <Project Sdk="Microsoft.NET.Sdk.Web">
              <PropertyGroup><TargetFramework>net10.0</TargetFramework><ImplicitUsings>enable</ImplicitUsings><RestoreAdditionalProjectSources>../feed</RestoreAdditionalProjectSources></PropertyGroup>
              <ItemGroup>
                <PackageReference Include="SyncEngine.Sqlite" Version="{version}" />
                <Reference Include="{typeof(Assert).Assembly.Location};{typeof(FactAttribute).Assembly.Location}" />
              </ItemGroup>
            </Project>
            """
        );
        Dotnet(Path.Combine(box.Folder, "host"), "build", "-o", "out");
        Database
            .Sqlite(Path.Combine(demo, "shop.db"))
            .Execute("update orders set status = 'hosted', updated_at = datetime('now') where order_id = 9");
        Assert.Matches(
            @"shop: Completed, \d written",
            Shell.Run("dotnet", [Path.Combine(box.Folder, "host/out/host.dll")], folder: demo)
        );
        Assert.Equal(
            "9",
            Database
                .Sqlite(Path.Combine(demo, "reports.db"))
                .Value("select order_id from orders where status = 'hosted'")
        );

        string cache = Dotnet(box.Folder, "nuget", "locals", "global-packages", "--list").Split(' ', 2)[1].Trim();
        foreach (
            string restored in Directory
                .GetDirectories(cache, "syncengine*")
                .Select(package => Path.Combine(package, version))
                .Where(Directory.Exists)
        )
            Directory.Delete(restored, recursive: true);
    }

    [Fact]
    public void The_tool_as_the_README_installs_it_is_compiled_ahead_of_time_and_has_a_plain_fallback()
    {
        using var box = new Sandbox();
        string feed = Path.Combine(box.Folder, "feed");

        // It shares what the image's test builds.
        Dictionary<string, string> quick = new(Quiet) { ["PrecompilePackages"] = "false", ["RunAnalyzers"] = "false" };
        string artifacts = $"-p:ArtifactsPath={Shell.InRepository("artifacts/published")}";
        Shell.Run(
            "dotnet",
            ["pack", "src/SyncEngine.Cli", "-o", feed, artifacts, "-p:EnforceCodeStyleInBuild=false"],
            folder: Shell.Root,
            environment: quick
        );
        Dotnet(box.Folder, "tool", "install", "SyncEngine.Tool", "--tool-path", "tool", "--source", feed);

        Assert.Single(Directory.GetFiles(feed, "SyncEngine.Tool.any.*"));
        string tool = Path.Combine(box.Folder, "tool");
        using var core = new PEReader(
            File.OpenRead(Directory.GetFiles(tool, "SyncEngine.dll", SearchOption.AllDirectories).Single())
        );
        Assert.NotEqual(0, core.PEHeaders.CorHeader.ManagedNativeHeaderDirectory.Size);
        Assert.Contains("500 checked, 0 missing", Shell.Run(Path.Combine(tool, "syncengine"), ["demo"]));
    }

    /// <summary>The image is not built here, since that needs Docker. This runs its publish step and its entry point.</summary>
    [Fact]
    public async Task What_the_image_publishes_serves_from_its_entry_point_and_stops_on_SIGTERM()
    {
        using var shop = new Shop("sqlite", "sqlite");
        string dockerfile = await File.ReadAllTextAsync(Shell.InRepository("docker/Dockerfile")),
            app = Path.Combine(shop.Box.Folder, "app");
        string[] Instruction(string name) =>
            System.Text.Json.JsonSerializer.Deserialize<string[]>(
                Regex.Match(dockerfile, $"^{name} (.*)$", RegexOptions.Multiline).Groups[1].Value
            );
        Shell.Run(
            Shell.InRepository(Regex.Match(dockerfile, @"^RUN (\S+) /app$", RegexOptions.Multiline).Groups[1].Value),
            [app],
            environment: new Dictionary<string, string>(Quiet) { ["PrecompilePackages"] = "false" }
        );
        shop.Transform("""entity["orders"][0]["note"] = "from the image";""");
        shop.Box.Edit(Shop.SourceJson, json => json["schedule"] = "* * * * * ?");
        (await shop.Box.Cli("status")).Expect(0);

        Worker worker = shop.Box.Own(
            new Worker(
                Shell.Start(
                    Instruction("ENTRYPOINT")[0].Replace("/app", app),
                    Instruction("CMD"),
                    shop.Box.Folder,
                    new Dictionary<string, string>
                    {
                        ["ASPNETCORE_URLS"] = $"http://127.0.0.1:{Shell.FreePort()}",
                        ["XDG_CACHE_HOME"] = app,
                    }
                )
            )
        );
        await TestRun.Eventually(
            () => shop.Target.Count("t_orders where note = 'from the image'") == 5,
            "the worker syncs"
        );
        worker.Signal("TERM");
        (await worker.Ended()).Expect(0);
    }

    /// <summary>An MSBuild node that outlives its command would keep the command's pipes open.</summary>
    private static Dictionary<string, string> Quiet => new() { ["MSBUILDDISABLENODEREUSE"] = "1" };

    private static string Dotnet(string folder, params string[] arguments) =>
        Shell.Run("dotnet", arguments, folder: folder, environment: Quiet);
}

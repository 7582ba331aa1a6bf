using System.Reflection;
using SyncEngine.Domains;

namespace SyncEngine.Cli.Init;

/// <summary>What an editor needs for completion: the JSON Schemas, the transforms' contract, and a project file in each domain's folder.</summary>
internal static class EditorSupport
{
    private const string FolderName = ".syncengine";

    /// <summary>How a file in one folder names a schema.</summary>
    public static string SchemaFor(string file, string fromFolder, string home) =>
        Relative(fromFolder, Path.Combine(home, FolderName, $"{Path.GetFileNameWithoutExtension(file)}.schema.json"));

    /// <summary>The folder beside the settings is the tool's own, and is brought up to date. A project file that exists is the user's.</summary>
    public static void Write(string home, IEnumerable<DomainFolder> domains)
    {
        string folder = Directory.CreateDirectory(Path.Combine(home, FolderName)).FullName;
        Resources.Unpack("schemas/", folder);
        Assembly contract = typeof(ITransform).Assembly;
        foreach (
            string file in new[] { contract.Location, Path.ChangeExtension(contract.Location, ".xml") }.Where(
                File.Exists
            )
        )
            File.Copy(file, Path.Combine(folder, Path.GetFileName(file)), overwrite: true);

        foreach (DomainFolder domain in domains.Where(domain => !domain.Files(".csproj").Any()))
        {
            File.WriteAllText(
                Path.Combine(domain.Path, "transforms.csproj"),
                $"""
                <!-- For editors only. SyncEngine compiles the .cs files in this folder by itself. -->
                <Project Sdk="Microsoft.NET.Sdk">
                  <PropertyGroup>
                    <TargetFramework>net10.0</TargetFramework>
                    <Nullable>enable</Nullable>
                    <ImplicitUsings>enable</ImplicitUsings>
                    <EnableDefaultItems>false</EnableDefaultItems>
                  </PropertyGroup>
                  <ItemGroup>
                    <Compile Include="*.cs" />
                    <Reference Include="{System.Security.SecurityElement.Escape(
                    Relative(domain.Path, Path.Combine(folder, Path.GetFileName(contract.Location)))
                )}" />
                    <Reference Include="plugins/*.dll" Exclude="plugins/{Path.GetFileName(contract.Location)}" />
                    <FrameworkReference Include="Microsoft.AspNetCore.App" />
                    <Using Include="SyncEngine" />
                  </ItemGroup>
                </Project>

                """
            );
        }
    }

    private static string Relative(string from, string to) => Path.GetRelativePath(from, to).Replace('\\', '/');
}

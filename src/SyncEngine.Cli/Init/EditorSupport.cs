using System.Security;
using SyncEngine.Domains;

namespace SyncEngine.Cli.Init;

/// <summary>
/// Writes the files that an editor needs for completion: the JSON Schemas, the assembly that transforms compile
/// against, and a project file in each domain's folder.
/// </summary>
internal static class EditorSupport
{
    private const string FolderName = ".syncengine";

    /// <summary>
    /// The relative path of a JSON Schema, for the <c>$schema</c> of a file in <paramref name="fromFolder"/>.
    /// </summary>
    public static string SchemaFor(string file, string fromFolder, string home) =>
        Relative(fromFolder, Path.Combine(home, FolderName, $"{Path.GetFileNameWithoutExtension(file)}.schema.json"));

    /// <summary>
    /// Overwrites the files in <c>.syncengine</c>, which belongs to the tool. A domain's existing project file belongs
    /// to the user, and is left alone.
    /// </summary>
    public static void Write(string home, IEnumerable<DomainFolder> domains)
    {
        string folder = Directory.CreateDirectory(Path.Combine(home, FolderName)).FullName;
        EmbeddedFiles.Unpack("schemas/", folder);
        string assembly = typeof(ITransform).Assembly.Location;
        foreach (string file in new[] { assembly, Path.ChangeExtension(assembly, ".xml") }.Where(File.Exists))
            File.Copy(file, Path.Combine(folder, Path.GetFileName(file)), overwrite: true);

        foreach (DomainFolder domain in domains.Where(domain => !domain.Files(".csproj").Any()))
        {
            string reference = Relative(domain.Path, Path.Combine(folder, Path.GetFileName(assembly)));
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
                    <Reference Include="{SecurityElement.Escape(reference)}" />
                    <Reference Include="plugins/*.dll" Exclude="plugins/{Path.GetFileName(assembly)}" />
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

using System.Reflection;

namespace SyncEngine.Cli;

/// <summary>Extracts the files that are embedded in the tool: the demo domain and the JSON Schemas.</summary>
internal static class EmbeddedFiles
{
    public static void Unpack(string prefix, string folder)
    {
        Assembly assembly = typeof(EmbeddedFiles).Assembly;
        string[] names = assembly.GetManifestResourceNames();
        foreach (string name in names.Where(name => name.StartsWith(prefix, StringComparison.Ordinal)))
        {
            string path = Path.Combine(folder, name[prefix.Length..].Replace('\\', '/'));
            Directory.CreateDirectory(Path.GetDirectoryName(path)!);
            using FileStream file = File.Create(path);
            assembly.GetManifestResourceStream(name)!.CopyTo(file);
        }
    }
}

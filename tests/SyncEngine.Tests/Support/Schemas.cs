namespace SyncEngine.Tests.Support;

/// <summary>Whole schemas, in the conventions of the frameworks that people use.</summary>
public static class Schemas
{
    public static Database ConnectSchema(this Sandbox box, string name)
    {
        Database source = box.Connect("source", "postgres");
        source.Execute(File.ReadAllText(Shell.InRepository($"tests/fixtures/schemas/{name}.sql")));
        return source;
    }

    public static async Task<Outcome> Init(this Sandbox box, params string[] arguments) =>
        (await box.Cli(["init", .. arguments])).Expect(0);

    /// <summary>A file of the only domain.</summary>
    public static string Drafted(this Sandbox box, string file) =>
        File.ReadAllText(Path.Combine(Directory.GetDirectories(Path.Combine(box.Folder, "domains")).Single(), file));
}

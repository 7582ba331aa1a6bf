using SyncEngine.Configuration;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Domains;

/// <summary>A domain's files, read and checked as far as is possible with no server.</summary>
/// <param name="Source">
/// Null for an index with no <c>source.json</c>, which is filled only through the HTTP API.
/// </param>
/// <param name="Fingerprint">A digest of the settings, queries and transforms that decide what is written.</param>
internal sealed record Domain(
    DomainFolder Folder,
    SourceDefinition? Source,
    TargetDefinition Target,
    TransformSet Transforms,
    string Fingerprint
)
{
    /// <summary>Settings that do not change what is written, and so are left out of the fingerprint.</summary>
    private static readonly string[] OperatingSettings =
    [
        "schedule",
        "verify_schedule",
        "overlap",
        "batch_size",
        "max_rate",
        "refresh",
        "refresh_index",
        "max_indexes",
        "manage_tables",
        "copy_indexes",
        "audit",
        "publication",
        "all_tables_except",
        "$schema",
    ];

    private static readonly string[] PerTableSettings = ["tables", "discover"];

    public string Name => Folder.Name;

    /// <summary>Like <see cref="Fingerprint"/>, but without the settings that choose or describe single tables.</summary>
    public string SharedFingerprint { get; init; } = "";

    /// <summary>
    /// Reads as much as possible despite errors, so that later checks can report their problems too. Returns null if a
    /// whole file is unusable.
    /// </summary>
    public static Domain? Read(DomainFolder folder, IServiceProvider services, Problems problems)
    {
        ConfigNode? sourceJson = folder.SourceFile is { } sourceFile
            ? ConfigNode.Load(sourceFile, problems, folder.CodePage)
            : null;
        string targetFile = folder.TargetFile ?? Path.Combine(folder.Path, "target.json");
        var targetJson = ConfigNode.Load(targetFile, problems, folder.CodePage);
        SourceDefinition? source = sourceJson is null ? null : SourceDefinition.Read(sourceJson, folder, problems);

        // A source.json that cannot be read may have "discover", so a missing list of tables is not reported then.
        bool discovers = source is null ? folder.SourceFile is not null : source.Discovery is not null;
        TargetDefinition? target = targetJson is null ? null : TargetDefinition.Read(targetJson, discovers);
        TransformSet transforms = TransformSet.Load(folder, services, problems);

        bool needsSource = target is TableTargetDefinition or IndexTargetDefinition { Document: not null };
        if (needsSource && folder.SourceFile is null)
            problems.Error(
                MessageCode.InvalidDomainFolder,
                folder.Place,
                "source.json is missing.",
                "Add it beside target.json."
            );
        if (source is not null && target is IndexTargetDefinition { Document: null })
            targetJson!.Required("document", """{ "source": "orders" }""");
        if (target is not null && source?.Discovery is { } discovery)
            discovery.Check(source, target, problems);
        else if (source is not null && target is TableTargetDefinition tables)
            tables.RejectDuplicateTables(source, problems);
        if (target is null || needsSource != source is not null)
            return null;

        IEnumerable<KeyValuePair<string, string?>> settings = new[] { sourceJson, targetJson }
            .SelectMany(json => json?.Flatten() ?? [])
            .Where(setting => !OperatingSettings.Any(name => ConfigNode.SameSetting(name, setting.Key.Split(':')[0])));
        IEnumerable<KeyValuePair<string, string?>> shared = settings.Where(setting =>
            !PerTableSettings.Any(name => ConfigNode.SameSetting(name, setting.Key.Split(':')[0]))
        );
        IEnumerable<string?> queries = source?.Entries.Select(entry => entry.Query?.Text) ?? [];
        return new(
            folder,
            source,
            target,
            transforms,
            Digest.Of([.. settings.Select(TextOf), .. queries, transforms.Fingerprint])
        )
        {
            SharedFingerprint = Digest.Of([.. shared.Select(TextOf), transforms.Fingerprint]),
        };

        static string TextOf(KeyValuePair<string, string?> setting) => $"{setting.Key}={setting.Value}";
    }
}

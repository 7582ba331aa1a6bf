using SyncEngine.Configuration;
using SyncEngine.Telemetry;

namespace SyncEngine.Domains;

/// <summary>How changes are found: by polling stamp columns, or by reading the database's change log.</summary>
internal enum Capture
{
    Poll,
    Log,
}

/// <summary>
/// Whether the next run compares and rewrites every entity after an edit of the files or a migration (<c>Auto</c>), or
/// the domain stays stale until an operator runs a backfill or a repair (<c>Manual</c>).
/// </summary>
internal enum Refresh
{
    Auto,
    Manual,
}

/// <summary>What to do when a row-level security policy applies to a source table.</summary>
internal enum RowSecurity
{
    /// <summary>The domain stops, because the rows that the policy hides would look deleted.</summary>
    Stop,

    /// <summary>The policy is intended, and only the rows that it shows are synced.</summary>
    Filter,
}

/// <summary>The contents of a domain's <c>source.json</c>.</summary>
internal sealed record SourceDefinition(
    LocatedName Connection,
    IReadOnlyList<LocatedName> LeadingColumns,
    IReadOnlyList<SourceEntry> Entries,
    Place Place
)
{
    public LocatedName? Schedule { get; init; }

    public LocatedName? VerifySchedule { get; init; }

    public Capture Capture { get; init; }

    /// <summary>How far behind the watermark a run looks for changes. Null uses the source driver's default.</summary>
    public TimeSpan? Overlap { get; init; }

    public TimeZoneInfo? TimeZone { get; init; }

    public int? BatchSize { get; init; }

    /// <summary>The most entities read per second by a full load or a verification.</summary>
    public int? MaxRate { get; init; }

    /// <summary>Null means automatic, except for target tables with <c>on_missing: keep</c>.</summary>
    public Refresh? Refresh { get; init; }

    /// <summary>The period within which the audit compares every entity once. Null turns the audit off.</summary>
    public TimeSpan? Audit { get; init; }

    public RowSecurity RowSecurity { get; init; }

    /// <summary>
    /// An existing PostgreSQL publication to use for log capture. Null if the engine creates its own.
    /// </summary>
    public LocatedName? Publication { get; init; }

    /// <summary>
    /// Set if the domain is meant to read every table of its schema, except for the tables listed here.
    /// </summary>
    public IReadOnlyList<LocatedName>? AllTablesExcept { get; init; }

    /// <summary>
    /// Set if the tables come from the catalog. As read from the file, <see cref="Entries"/> then has only settings for
    /// single tables. In a bound domain it has one entry for each table.
    /// </summary>
    public DiscoverySettings? Discovery { get; init; }

    /// <summary>Reads only a domain's <c>source.json</c>, which is much quicker than reading all of its files.</summary>
    public static SourceDefinition? Read(DomainFolder folder, Problems problems) =>
        folder.SourceFile is { } file && ConfigNode.Load(file, problems) is { } json
            ? Read(json, folder, problems)
            : null;

    public static SourceDefinition Read(ConfigNode root, DomainFolder folder, Problems problems)
    {
        ConfigNode? discover = root["discover"];
        IReadOnlyList<ConfigNode>? tables = discover is not null
            ? root["tables"]?.AsList()
            : root.Required("tables", """[{ "table": "orders" }]""")?.AsList();
        List<SourceEntry> entries =
        [
            .. (tables ?? [])
                .Select(node => node.AsObject() is { } entry ? EntryParser.Read(entry, folder, problems) : null)
                .OfType<SourceEntry>(),
        ];
        ILookup<string, SourceEntry> byName = entries
            .Where(_ => discover is null)
            .ToLookup(entry => entry.Name, StringComparer.OrdinalIgnoreCase);
        foreach (SourceEntry repeat in byName.SelectMany(group => group.Skip(1)))
            problems.Error(
                MessageCode.InvalidSetting,
                repeat.Place,
                $"Another entry is also named \"{repeat.Name}\".",
                "Give this one a \"name\"."
            );
        foreach (
            LocatedName included in entries.Where(_ => discover is null).SelectMany(entry => entry.Include.Take(1))
        )
            problems.Error(
                MessageCode.InvalidSetting,
                included.Place,
                "\"include\" releases a column that \"discover\" holds back, and this domain lists its tables.",
                "Remove it, or use \"columns\"."
            );
        if (discover is null && tables?.Count == entries.Count && !entries.Exists(entry => entry.MakesEntity))
            root.Error(
                "No entry of \"tables\" is an extract.",
                "Add a table or query with no \"query_type\" and no \"parent\"."
            );
        entries = entries.ConvertAll(entry => EntryLinkChecker.Check(entry, entries, problems));

        var source = new SourceDefinition(
            root["connection"]?.AsText() ?? new("source", root.Place),
            root["leading_column"]?.AsTexts() ?? [],
            entries,
            root.Place
        )
        {
            Schedule = root["schedule"]?.AsText(),
            VerifySchedule = root["verify_schedule"]?.AsText(),
            Capture = root["capture"]?.AsChoice<Capture>() ?? Capture.Poll,
            Overlap = root["overlap"]?.AsDuration(),
            TimeZone = root["time_zone"]?.AsText() is { } zone ? FindZone(zone, problems) : null,
            BatchSize = root["batch_size"]?.AsInteger(1, 100_000),
            Refresh = root["refresh"]?.AsChoice<Refresh>(),
            Audit = root["audit"] is { } audit ? ReadAudit(audit) : null,
            RowSecurity = root["row_security"]?.AsChoice<RowSecurity>() ?? RowSecurity.Stop,
            MaxRate = root["max_rate"]?.AsInteger(1, int.MaxValue),
            Publication = root["publication"]?.AsText(),
            AllTablesExcept = root["all_tables_except"]?.AsTexts(),
            Discovery = DiscoverySettings.Read(discover),
        };
        root.RejectUnknown();
        return source;
    }

    /// <summary>
    /// Whether the log reports this entry's changes. Other entries are polled, under log capture too.
    /// </summary>
    public bool IsLogged(SourceEntry entry) =>
        Capture == Capture.Log && entry.MarksChanges && (entry.Table is not null || entry.Watch.Count > 0);

    private static TimeSpan? ReadAudit(ConfigNode node)
    {
        if (node.AsText() is not { } given || given.Text.Trim().Equals("off", StringComparison.OrdinalIgnoreCase))
            return null;

        TimeSpan? period = node.AsDuration();
        if (period <= TimeSpan.Zero)
            node.Error("An audit takes some time.", "Give a duration such as \"24h\", or \"off\".");
        return period;
    }

    private static TimeZoneInfo? FindZone(LocatedName zone, Problems problems)
    {
        if (!TimeZoneInfo.TryFindSystemTimeZoneById(zone.Text, out TimeZoneInfo? found))
            problems.Error(
                MessageCode.InvalidSetting,
                zone.Place,
                $"\"{zone}\" is not a time zone known to this machine.",
                "Use an IANA name such as \"America/Vancouver\", and install tzdata."
            );
        return found;
    }
}

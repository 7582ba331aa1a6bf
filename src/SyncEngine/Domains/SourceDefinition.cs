using SyncEngine.Configuration;

namespace SyncEngine.Domains;

internal enum Capture
{
    Poll,
    Log,
}

internal enum Refresh
{
    Auto,
    Manual,
}

internal enum RowSecurity
{
    /// <summary>A policy that appears stops the domain, since the rows that it hides would be taken for deleted.</summary>
    Stop,

    /// <summary>The policies' view is what is meant to be synced.</summary>
    Filter,
}

/// <summary><c>source.json</c>.</summary>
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

    /// <summary>Null leaves it to the source.</summary>
    public TimeSpan? Overlap { get; init; }

    public TimeZoneInfo? TimeZone { get; init; }

    public int? BatchSize { get; init; }

    /// <summary>The most entities read per second by a full load or a verification.</summary>
    public int? MaxRate { get; init; }

    /// <summary>Null leaves it to the target: automatic unless that keeps its own.</summary>
    public Refresh? Refresh { get; init; }

    /// <summary>The time in which every entity is compared once; null for never.</summary>
    public TimeSpan? Audit { get; init; }

    public RowSecurity RowSecurity { get; init; }

    /// <summary>One that somebody else has made for log capture; null if the engine makes its own.</summary>
    public LocatedName? Publication { get; init; }

    /// <summary>Null unless the domain is meant to read every other table of its schema.</summary>
    public IReadOnlyList<LocatedName>? AllTablesExcept { get; init; }

    public static SourceDefinition Read(ConfigNode root, DomainFolder folder, Problems problems)
    {
        IReadOnlyList<ConfigNode>? tables = root.Required("tables", """[{ "table": "orders" }]""")?.AsList();
        List<SourceEntry> entries =
        [
            .. (tables ?? [])
                .Select(node => node.AsObject() is { } entry ? EntryParser.Read(entry, folder, problems) : null)
                .OfType<SourceEntry>(),
        ];
        foreach (
            SourceEntry twin in entries
                .GroupBy(entry => entry.Name, StringComparer.OrdinalIgnoreCase)
                .SelectMany(group => group.Skip(1))
        )
            problems.Error(twin.Place, $"Another entry is also named \"{twin.Name}\".", "Give this one a \"name\".");
        if (tables?.Count == entries.Count && !entries.Exists(entry => entry.MakesEntity))
            root.Error(
                "No entry of \"tables\" is an extract.",
                "Add a table or query with no \"query_type\" and no \"parent\"."
            );
        entries = entries.ConvertAll(entry => EntryLinks.Check(entry, entries, problems));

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
        };
        root.RejectUnknown();
        return source;
    }

    /// <summary>Whether the log reports this entry's changes. Other entries are polled, under log capture too.</summary>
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
                zone.Place,
                $"\"{zone}\" is not a time zone known to this machine.",
                "Use an IANA name such as \"America/Vancouver\", and install tzdata."
            );
        return found;
    }
}

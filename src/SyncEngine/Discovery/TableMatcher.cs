using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Discovery;

/// <summary>A source table that the domain copies.</summary>
/// <param name="Name">The name for messages. It has no schema if that is the connection's own.</param>
/// <param name="Known">The record that earlier runs stored for this table. Null for a new table.</param>
/// <param name="Wanted">The name that the table should have in the target.</param>
internal sealed record MatchedTable(
    UserTable Source,
    string Name,
    KnownTable? Known,
    TableSettings Settings,
    TableName Wanted
);

/// <summary>
/// Chooses the tables to copy from the source's list, and pairs each with the one that it was in the last run. It
/// contacts no server.
/// </summary>
internal sealed class TableMatcher
{
    private readonly Domain _domain;
    private readonly DiscoverySettings _settings;
    private readonly IReadOnlyList<UserTable> _listed;
    private readonly HashSet<string> _accepted;

    public TableMatcher(
        Domain domain,
        DiscoveryState? stored,
        IReadOnlyList<UserTable> listed,
        DatabaseLocation source,
        DatabaseLocation target
    )
    {
        (_domain, _settings, _listed, Stored, Source, Target) = (
            domain,
            domain.Source!.Discovery!,
            listed,
            stored,
            source,
            target
        );
        _accepted = [.. stored?.Accepted ?? []];
        Origin = Digest.Of([source.Origin.Name, source.Origin.History]);

        List<KnownTable> known =
        [
            .. (stored?.Tables ?? []).Select(table =>
                stored!.Origin == Origin ? table : table with { SourceId = null }
            ),
        ];
        Included = [.. listed.Where(table => TablePattern.Includes(_settings, source, table.Name))];
        (Excepted, Withheld) = FollowExcepted();
        List<UserTable> chosen = [.. Included.Except(Withheld.Keys)];
        Dictionary<UserTable, KnownTable> pairs = Pair(chosen, known);
        Tables = chosen.ConvertAll(table => Match(table, pairs.GetValueOrDefault(table)));
        Missing = [.. known.ExceptBy(pairs.Values.Select(table => table.Id), table => table.Id)];
    }

    /// <summary>Null before the domain's first run.</summary>
    public DiscoveryState? Stored { get; }

    public IReadOnlyList<UserTable> Listed => _listed;

    public DatabaseLocation Source { get; }

    public DatabaseLocation Target { get; }

    /// <summary>The present value of <see cref="DiscoveryState.Origin"/>.</summary>
    public string Origin { get; }

    /// <summary>The tables that the patterns choose, including the <see cref="Withheld"/> ones.</summary>
    public IReadOnlyList<UserTable> Included { get; }

    /// <summary>The tables that were in <c>except</c> under an earlier name, each with that name.</summary>
    public IReadOnlyDictionary<UserTable, string> Withheld { get; }

    /// <inheritdoc cref="DiscoveryState.Excepted"/>
    public IReadOnlyList<ExceptedTable> Excepted { get; }

    /// <summary>The source's sequences, which a pattern may match too. They are listed only if a pattern matches no table.</summary>
    public IReadOnlyList<TableName> Sequences { get; set; } = [];

    public bool HasUnmatchedPatterns => UnmatchedPatterns.Any();

    public IReadOnlyList<MatchedTable> Tables { get; }

    /// <summary>The known tables that the source has lost, or that the settings no longer choose.</summary>
    public IReadOnlyList<KnownTable> Missing { get; }

    /// <summary>The value of <see cref="DiscoveryState.Accepted"/> to store if the settings have no error.</summary>
    public IReadOnlyList<string> Accepted => [.. Patterns.Select(pattern => pattern.Digest).Distinct()];

    private IEnumerable<Pattern> Patterns =>
        [
            .. _settings.Schemas.Select(name => new Pattern(name, $"schemas {name}", () =>
                _listed
                    .Where(table => !table.IsEngines)
                    .Select(table => table.Name)
                    .Concat(Sequences)
                    .Any(found => TablePattern.MatchesSchema(name.Text, found.Schema))
            )),
            .. _settings.Except.Select(name => new Pattern(name, $"except {name}", () =>
                _listed
                    .Select(table => table.Name)
                    .Concat(Sequences)
                    .Any(found => TablePattern.Matches(name.Text, found))
            )),
            .. _domain.Source!.Entries.Select(entry => OfSettings(entry.Table!, entry.Fingerprint)),
            .. ((TableTargetDefinition)_domain.Target).Tables.Select(table =>
                OfSettings(table.Source, table.Fingerprint)
            ),
        ];

    private IEnumerable<Pattern> UnmatchedPatterns =>
        Patterns.Where(pattern =>
            !_settings.AllowsUnmatched && !_accepted.Contains(pattern.Digest) && !pattern.Matches()
        );

    /// <summary>The target's schema for a source schema: the connections' own schemas correspond, and any other keeps its name.</summary>
    public string? TargetSchemaOf(string? schema) =>
        Target.Schema is null || Source.IsOwnSchema(schema) ? Target.Schema : schema;

    /// <summary>Whether an entry with this fingerprint has fitted the source in an earlier run.</summary>
    public bool IsAccepted(string fingerprint) => _accepted.Contains(fingerprint);

    /// <summary>Whether the source still lists a table that is no longer chosen.</summary>
    public bool IsLeftOut(KnownTable table) =>
        !TablePattern.Includes(_settings, Source, table.Source) && _listed.Any(listed => listed.Name == table.Source);

    /// <summary>Whether a missing table may still exist, because the catalog hides the tables that the role may not read.</summary>
    public bool MayBeHidden(KnownTable table) =>
        Source.OnlyCompleteSchema is { } complete
        && table.Source.Schema != complete
        && TablePattern.Includes(_settings, Source, table.Source);

    public void ReportUnmatchedPatterns(Problems problems)
    {
        foreach (Pattern pattern in UnmatchedPatterns)
        {
            IEnumerable<string?> names = _settings.Schemas.Contains(pattern.Name)
                ? _listed.Select(table => table.Name.Schema ?? "main")
                : _listed.Where(table => !table.IsEngines).Select(table => NameOf(table.Name));
            problems.Error(
                MessageCode.NothingDiscovered,
                pattern.Name.Place,
                $"\"{pattern.Name}\" matches no table{(pattern.IsOfSettings ? " that is discovered" : "")}.",
                $"{Problems.Suggest(pattern.Name.Text, names.OfType<string>())} If such a table comes later, set \"allow_unmatched\": true in \"discover\"."
            );
        }
    }

    /// <summary>Pairs by the catalog's id first, so that a table which takes over another's name is not taken for that one.</summary>
    private static Dictionary<UserTable, KnownTable> Pair(List<UserTable> chosen, List<KnownTable> known)
    {
        Dictionary<UserTable, KnownTable> pairs = chosen
            .Where(table => table.Id is not null)
            .Join(known, table => table.Id, other => other.SourceId, (table, other) => (table, other))
            .DistinctBy(pair => pair.table)
            .ToDictionary();
        ILookup<TableName, KnownTable> byName = known
            .ExceptBy(pairs.Values.Select(table => table.Id), table => table.Id)
            .OrderBy(table => table.State != CopyState.Copied)
            .ToLookup(table => table.Source);
        foreach (UserTable table in chosen.Where(table => byName.Contains(table.Name)))
            pairs.TryAdd(table, byName[table.Name].First() with { SourceId = null });
        return pairs;
    }

    /// <summary>
    /// A name in <c>except</c> follows its table through a rename, until an entry names the table. A pattern such as <c>tmp_*</c>
    /// does not, because such a table is often filled first and then given its real name.
    /// </summary>
    private (List<ExceptedTable>, Dictionary<UserTable, string>) FollowExcepted()
    {
        List<string> names =
        [
            .. _settings.Except.Select(name => name.Text).Where(name => !TableName.Parse(name).Name.Contains('*')),
        ];
        ILookup<string?, string> before = (Stored?.Origin == Origin ? Stored.Excepted ?? [] : []).ToLookup(
            table => (string?)table.SourceId,
            table => table.Pattern
        );
        Dictionary<UserTable, string> withheld = [];
        List<ExceptedTable> excepted = [];
        foreach (UserTable table in _listed.Where(table => names.Count > 0 && table.Id is not null))
        {
            string? name = names.Find(name => TablePattern.Matches(name, table.Name))
                ?? before[table.Id].Intersect(names).FirstOrDefault();
            if (name is null)
                continue;

            bool isIncluded = TablePattern.Includes(_settings, Source, table.Name);
            if (
                isIncluded
                && TableSettings.Of(_domain, table.Name, null).Entries.Any(entry => !entry.Table!.Text.Contains('*'))
            )
                continue;
            excepted.Add(new(table.Id!, name));
            if (isIncluded)
                withheld[table] = name;
        }

        return (excepted, withheld);
    }

    private string NameOf(TableName table) => Source.IsOwnSchema(table.Schema) ? table.Name : table.ToString();

    private MatchedTable Match(UserTable table, KnownTable? known)
    {
        var settings = TableSettings.Of(_domain, table.Name, known);
        string? schema = Target.Schema is null ? null : settings.FixedName?.Schema ?? TargetSchemaOf(table.Name.Schema);
        return new(
            table,
            NameOf(table.Name),
            known,
            settings,
            new(schema, settings.FixedName?.Name ?? table.Name.Name)
        );
    }

    private Pattern OfSettings(LocatedName name, string fingerprint) =>
        new(name, fingerprint, () => Tables.Any(table => table.Settings.Patterns.Contains(name.Text)))
        {
            IsOfSettings = true,
        };

    private sealed record Pattern(LocatedName Name, string Digest, Func<bool> Matches)
    {
        public bool IsOfSettings { get; init; }
    }
}

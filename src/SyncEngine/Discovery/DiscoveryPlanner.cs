using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Domains;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Discovery;

/// <summary>What the two catalogs say about the matched tables.</summary>
/// <param name="Target">The tables that have a wanted or a known name.</param>
/// <param name="EmptyTargets">The ids of the target's tables that have no key and no row.</param>
internal sealed record CatalogFacts(
    IReadOnlyDictionary<TableName, TableInfo> Source,
    IReadOnlyDictionary<TableName, TableInfo> Target,
    IReadOnlySet<string> EmptyTargets
);

/// <summary>
/// Decides what becomes of each matched table: it is copied, renamed first, or stopped. It contacts no server, and uses
/// <paramref name="target"/> only to write statements.
/// </summary>
/// <param name="problems">Receives the warnings, and the errors that stop the whole domain.</param>
internal sealed class DiscoveryPlanner(
    Domain domain,
    TableMatcher match,
    CatalogFacts facts,
    IDatabase target,
    Problems problems
)
{
    private readonly DiscoverySettings _settings = domain.Source!.Discovery!;
    private readonly TableChecker _checker = new(domain, match, facts);
    private readonly NewColumnPolicy _newColumns = new(domain, match);
    private readonly ILookup<string, KnownTable> _claims = (match.Stored?.Tables ?? []).ToLookup(
        table => table.Target.ToString(),
        StringComparer.OrdinalIgnoreCase
    );

    /// <summary>The problems and the renames of single tables.</summary>
    private readonly Problems _single = new();
    private readonly List<KnownTable> _known = [];
    private readonly List<PlannedTable> _planned = [];
    private int _nextId = match.Stored?.NextId ?? 1;

    /// <param name="ordered">The matched tables, in loading order.</param>
    public DiscoveryPlan Plan(IEnumerable<MatchedTable> ordered)
    {
        match.ReportUnmatchedPatterns(problems);
        foreach ((UserTable table, string formerName) in match.Withheld)
            problems.WarnInRuns(
                MessageCode.ColumnHeld,
                _settings.Place,
                $"{table.Name} is held back, because it is the table that \"except\" names as {formerName}.",
                "Add its new name to \"except\", or to \"tables\" to have it copied."
            );

        foreach (MatchedTable table in ordered)
        {
            _single.Table = table.Name;
            if (Plan(table) is { } known)
                _known.Add(known);
        }

        foreach (KnownTable table in match.Missing)
            PlanMissing(table);

        var state = new DiscoveryState(match.Origin, _nextId, _known, match.Accepted)
        {
            Excepted = match.Excepted is [] ? null : match.Excepted,
        };
        return new DiscoveryPlan(state, _planned, [])
        {
            IsStored = state.ToJson() == match.Stored?.ToJson(),
            Renames = _single.Ddl,
        }.Stop(_single.All);
    }

    /// <returns>What to store about the table. Null for a new table that is stopped, so that it stays new.</returns>
    private KnownTable? Plan(MatchedTable table)
    {
        TableInfo source = facts.Source[table.Source.Name];
        Place place = table.Settings.Entries is [var entry, ..] ? entry.Place : _settings.Place;
        int errors = _single.ErrorCount;
        KnownTable? known = table.Known is null
            ? null
            : table.Known with
            {
                Name = table.Name,
                Source = table.Source.Name,
                State = CopyState.Copied,
                ListedAs = ListedAs(table),
            };

        _checker.CheckSettings(table, source, place, problems, _single);
        if (_single.ErrorCount > errors)
            return known;

        bool isRenamed = PlanName(table, place);
        if (_single.ErrorCount > errors)
            return known;

        TableInfo? copy = facts.Target.GetValueOrDefault(isRenamed ? known!.Target : table.Wanted);
        known = known is null || isRenamed ? known : known with { Target = table.Wanted };
        string? owned = _checker.OwnedTargetOf(table, source, copy);
        IReadOnlyList<string> key = TableChecker.KeyOf(table, source, copy, owned);
        var columns = new ColumnPlan(table, source, copy, key, column =>
            _newColumns.Holds(table, source, copy, column)
        );
        int revision = (known?.Revision ?? 0) + (columns.NeedsFilling ? 1 : 0);
        int id = known?.Id ?? _nextId++;
        var discovered = new DiscoveredTable(id, table.Name, source, table.Wanted, copy) { Revision = revision };
        IEnumerable<string> leftOut =
            from column in columns.Present
            where column.State != CopyState.Copied
            select column.Name;
        _planned.Add(
            new(
                table.Settings.ToEntry(discovered, leftOut, place),
                table.Settings.ToTargetTable(discovered, key, place),
                !table.Settings.Fingerprints.All(match.IsAccepted)
            )
        );

        if (isRenamed)
            return known;
        if (columns.Renames.Count > 0)
        {
            PlanColumnNames(table, copy!, columns.Renames, place);
            return known! with { Columns = columns.WhileRenaming, Revision = revision };
        }

        _checker.CheckTables(table, source, copy, key, owned, place, _single);
        WarnOfHeld(table, columns, place);
        WarnOfLeftOver(table, columns, place);
        return new(id, table.Name, table.Source.Name, table.Wanted, [.. columns.Present, .. columns.Dropped])
        {
            SourceId = table.Source.Id,
            Revision = revision,
            ListedAs = ListedAs(table),
            OwnedTarget = owned,
        };
    }

    private static List<string>? ListedAs(MatchedTable table) =>
        table.Settings.Patterns.ToList() is [_, ..] patterns ? patterns : null;

    /// <returns>Whether the table's copy has to be renamed first.</returns>
    private bool PlanName(MatchedTable table, Place place)
    {
        if (table.Known is { } same && TargetNames.AreSame(same.Target, table.Wanted))
            return false;

        TableInfo? former = table.Known is null ? null : facts.Target.GetValueOrDefault(table.Known.Target);
        NameStep step = TargetNames.StepFor(
            former is not null,
            facts.Target.ContainsKey(table.Wanted),
            _claims.Contains(table.Wanted.ToString())
        );
        if (step == NameStep.Rename && target.RenameTable(former!, table.Wanted) is { } statements)
            _single.AddDdl(statements);
        else if (step == NameStep.Rename)
            _single.Error(
                MessageCode.CannotCreateTable,
                place,
                $"The target cannot rename {former!.FullName} to {table.Wanted}.",
                "Give the table a \"table_name\" in target.json."
            );
        else if (step == NameStep.Blocked)
            _single.Error(
                MessageCode.NameTaken,
                place,
                $"{(former is null ? $"{table.Name} is new" : $"{former.FullName} has been renamed to {table.Name}")} in the source, and the target has another table named {table.Wanted}.",
                $"Drop or rename {table.Wanted} in the target."
            );
        return step == NameStep.Rename;
    }

    /// <summary>A blocked rename is reported only once no other is left to do, since another rename may free its name.</summary>
    private void PlanColumnNames(MatchedTable table, TableInfo copy, IReadOnlyList<ColumnRename> renames, Place place)
    {
        foreach (
            (string from, string to, bool isBlocked) in renames.All(rename => rename.IsBlocked)
                ? renames
                : renames.Where(rename => !rename.IsBlocked)
        )
        {
            string renamed = $"{table.Name}.{from} has been renamed to {to} in the source";
            if (isBlocked)
                _single.Error(
                    MessageCode.NameTaken,
                    place,
                    $"{renamed}, and the target has another column named {to}.",
                    $"Drop or rename {copy.Name}.{to} in the target."
                );
            else if (target.RenameColumn(copy, copy.ColumnsNamed([from])[0].Name, to) is { } statement)
                _single.AddDdl([statement]);
            else
                _single.Error(
                    MessageCode.CannotCreateTable,
                    place,
                    $"{renamed}, and that name is too long for the target.",
                    "Give the column a shorter name under \"columns\" in target.json."
                );
        }
    }

    private void WarnOfHeld(MatchedTable table, ColumnPlan columns, Place place)
    {
        List<string> held = [.. from column in columns.Present where column.State == CopyState.Held select column.Name];
        if (held.Count > 0)
            problems.WarnInRuns(
                MessageCode.ColumnHeld,
                place,
                $"{string.Join(", ", held.Select(column => $"{table.Name}.{column}"))} {(held.Count == 1 ? "is" : "are")} held back, and so not copied.",
                $"In \"tables\", name {(held.Count == 1 ? "it" : "each")} under \"include\", \"mask\" or \"exclude\", as in {{ \"table\": {JsonValues.ToJson(table.Name)}, \"include\": [{JsonValues.ToJson(held[0])}] }}."
            );
    }

    private void WarnOfLeftOver(MatchedTable table, ColumnPlan columns, Place place)
    {
        foreach (
            KnownColumn column in columns.Present.Where(column =>
                column is { IsLeftOver: true, State: CopyState.Excluded }
            )
        )
            problems.WarnInRuns(
                MessageCode.ColumnNoLongerSynced,
                place,
                $"{table.Name}.{column.Name} is no longer copied, but the target still has its earlier values.",
                "Drop the column there."
            );
    }

    /// <summary>A table that is no longer copied is remembered for as long as the target has it.</summary>
    private void PlanMissing(KnownTable table)
    {
        if (!facts.Target.ContainsKey(table.Target))
            return;

        _single.Table = table.Name;
        if (match.MayBeHidden(table))
            _single.Error(
                MessageCode.MissingPrivilege,
                _settings.Place,
                $"The role no longer sees {table.Name}. The catalog does not say whether it was dropped.",
                "Grant SELECT on it again. If it was dropped, drop or rename its copy in the target."
            );
        _known.Add(
            table with
            {
                State = match.MayBeHidden(table) || match.IsLeftOut(table) ? CopyState.Excluded : CopyState.Dropped,
            }
        );
    }
}

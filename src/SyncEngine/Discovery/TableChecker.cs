using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sources;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Discovery;

/// <summary>Finds the reasons why a discovered table cannot be copied safely, and chooses its key. It contacts no server.</summary>
internal sealed class TableChecker(Domain domain, TableMatcher match, CatalogFacts facts)
{
    private readonly ILookup<string, MatchedTable> _byWanted = match.Tables.ToLookup(
        table => table.Wanted.ToString(),
        StringComparer.OrdinalIgnoreCase
    );

    private readonly ILookup<string, MatchedTable> _byName = match.Tables.ToLookup(
        table => table.Name,
        StringComparer.OrdinalIgnoreCase
    );

    /// <summary>For a table's id, the matched tables that it inherits from or that inherit from it.</summary>
    private readonly ILookup<string, MatchedTable> _relatives = (
        from parent in match.Tables
        from id in facts.Source[parent.Source.Name].InheritedBy
        join child in match.Tables on id equals child.Source.Id
        from pair in new[] { (Id: parent.Source.Id!, Other: child), (Id: id, Other: parent) }
        select pair
    ).ToLookup(pair => pair.Id, pair => pair.Other);

    /// <summary>The source's tables, if the target is the same database.</summary>
    private readonly HashSet<string> _sourceTables = new(
        match.Source.IsSameDatabase(match.Target) ? match.Tables.Select(table => table.Source.Name.ToString()) : [],
        StringComparer.OrdinalIgnoreCase
    );

    /// <summary>The key that the files or the source give a table. Empty if it has none.</summary>
    public static IReadOnlyList<string> DeclaredKeyOf(MatchedTable table, TableInfo source) =>
        table.Settings.Target is { PrimaryKey: [_, ..] given }
            ? [.. given.Select(column => column.Text)]
            :
            [
                .. source.RowKey.Select(column =>
                    table
                        .Settings.Target?.Columns?.FirstOrDefault(mapping =>
                            TargetNames.AreSame(mapping.Source.Text, column)
                        )
                        ?.Target.Text
                    ?? column
                ),
            ];

    /// <summary>
    /// Checks the table's names and settings. A mistake in what the user has just written stops the domain. If the same
    /// settings have fitted before, a migration is the cause, and only this table stops.
    /// </summary>
    public void CheckSettings(
        MatchedTable table,
        TableInfo source,
        Place place,
        Problems domainProblems,
        Problems tableProblems
    )
    {
        CheckName(table, place, match.Stored is null ? domainProblems : tableProblems);
        CheckInheritance(table, source, place, tableProblems);
        foreach (SourceEntry entry in table.Settings.Entries)
        {
            bool isAccepted = match.IsAccepted(entry.Fingerprint);
            Problems problems = isAccepted ? tableProblems : domainProblems;
            MaskChecker.Resolve(table.Name, entry.Masks, source.Columns, source.RowKey, problems);
            foreach (LocatedName name in isAccepted ? [] : entry.Exclude.Concat(entry.Include))
                problems.Resolve(name, source.Columns, column => column.Name, $"a column of {table.Name}");
            if (
                DeclaredKeyOf(table, source).FirstOrDefault(new TableSettings([entry], null).Excludes) is { } part
                && table.Settings.PairsByName
            )
                problems.Error(
                    MessageCode.InvalidKey,
                    entry.Place,
                    $"{table.Name}.{part} is part of the table's key, and is left out.",
                    "Copy that column, or leave the table out."
                );
        }
    }

    /// <summary>The present value of <see cref="KnownTable.OwnedTarget"/>.</summary>
    public string? OwnedTargetOf(MatchedTable table, TableInfo source, TableInfo? copy) =>
        copy is not null
        && (
            table.Known?.OwnedTarget == DigestOf(copy)
            || (DeclaredKeyOf(table, source) is [] && facts.EmptyTargets.Contains(copy.Id))
        )
            ? DigestOf(copy)
            : null;

    /// <summary>A table that gains a key is still copied whole for as long as its copy has none.</summary>
    public static IReadOnlyList<string> KeyOf(MatchedTable table, TableInfo source, TableInfo? copy, string? owned) =>
        owned is not null && !copy!.Indexes.Any(index => index.IsUnique) ? [] : DeclaredKeyOf(table, source);

    /// <summary>Checks the two tables against each other, once their names agree.</summary>
    public void CheckTables(
        MatchedTable table,
        TableInfo source,
        TableInfo? copy,
        IReadOnlyList<string> key,
        string? owned,
        Place place,
        Problems problems
    )
    {
        const string LoadAgain = "and the next run creates and loads it again.";
        if (source.HasRowSecurity && domain.Source!.RowSecurity != RowSecurity.Filter)
            problems.Error(
                MessageCode.RowSecurity,
                place,
                $"A row policy on {table.Name} may hide rows from the role, and those would look deleted.",
                "Give the role BYPASSRLS, or set \"row_security\": \"filter\"."
            );
        else if (copy is { SharesRows: true })
            problems.Error(
                MessageCode.CannotCreateTable,
                place,
                $"In the target, {copy.Name} is a partition, or other tables inherit from it, so its rows would be written twice.",
                "Make it a table of its own there, or add it to \"except\"."
            );
        else if (key.Count == 0)
            CheckKeyless(table, copy, owned, place, problems);
        else if (
            copy is { IsView: false }
            && table.Settings.Target is null
            && !copy.Indexes.Any(index => IsOn(index, key))
        )
            problems.Error(
                MessageCode.KeyChanged,
                place,
                $"The key of {table.Name} is ({string.Join(", ", key)}), and its copy has no such key.",
                $"Give {copy.Name} that key in the target. Or drop it there, {LoadAgain}"
            );
    }

    private static bool IsOn(TableIndex index, IReadOnlyList<string> key) =>
        index.IsUniqueAtCommit && index.Columns.ToHashSet(StringComparer.OrdinalIgnoreCase).SetEquals(key);

    /// <summary>The digest survives a rename, so it leaves out an id that is only the name.</summary>
    private string DigestOf(TableInfo copy) => Digest.Of([match.Target.Origin.Name, copy.HasOwnId ? copy.Id : null]);

    /// <summary>A row of an inheriting table is read through its parent too, so both have to hide the same values.</summary>
    private void CheckInheritance(MatchedTable table, TableInfo source, Place place, Problems problems)
    {
        IEnumerable<UserTable> children = match.Listed.Where(other => source.InheritedBy.Contains(other.Id));
        foreach (UserTable child in source.InheritedBy.Count == 0 ? [] : children)
        {
            if (
                table.Settings.Entries.All(entry => entry.Where is null)
                && domain.Source!.Discovery!.Except.Any(pattern => TablePattern.Matches(pattern.Text, child.Name))
            )
                Report(
                    $"{child.Name} is left out, but its rows would be copied with {table.Name}, from which it inherits.",
                    $"Add {table.Name} to \"except\" too, or give it a \"where\" that leaves those rows out."
                );
        }

        foreach (MatchedTable other in _relatives[source.Id])
        {
            if (
                source.Columns.FirstOrDefault(column =>
                    other.Settings.Protects(column.Name) && !table.Settings.Protects(column.Name) && Has(other, column)
                ) is
                { } hidden
            )
                Report(
                    $"{other.Name}.{hidden.Name} is masked or left out, but {table.Name} shares rows with it by inheritance, and would show its values.",
                    $"Give {table.Name} the same setting."
                );
        }

        bool Has(MatchedTable other, Column column) =>
            facts.Source[other.Source.Name].Columns.Any(known => known.Name == column.Name);

        void Report(string message, string fix) => problems.Error(MessageCode.InvalidMask, place, message, fix);
    }

    private void CheckName(MatchedTable table, Place place, Problems problems)
    {
        // Of two tables that want one name, the table that has it already goes on.
        bool hasName = table.Known is { } known && TargetNames.AreSame(known.Target, table.Wanted);
        if (_sourceTables.Contains(table.Wanted.ToString()))
            problems.Error(
                MessageCode.NameTaken,
                place,
                $"The source and the target are one database, and {table.Name} would be written to {table.Wanted}, which is discovered itself.",
                "Leave the target's schema out of \"schemas\", or use another database."
            );
        else if (
            !hasName
            && _byWanted[table.Wanted.ToString()].Concat(_byName[table.Name]).FirstOrDefault(other => other != table)
                is { } rival
        )
            problems.Error(
                MessageCode.NameTaken,
                place,
                $"{table.Source.Name} and {rival.Source.Name} would share the name {table.Wanted} in the target.",
                $"Add one to \"except\", or give it another name in target.json, as in \"tables\": [{{ \"source\": {JsonValues.ToJson(table.Source.Name.ToString())}, \"table_name\": … }}]."
            );
    }

    /// <summary>A table with no key is replaced as a whole, which deletes rows and bypasses transforms.</summary>
    private void CheckKeyless(MatchedTable table, TableInfo? copy, string? owned, Place place, Problems problems)
    {
        const string OrElse = "give it a \"primary_key\" in target.json, or add it to \"except\".";
        (string Reason, string Fix)? obstacle =
            ((TableTargetDefinition)domain.Target).OnMissing != OnMissing.Delete
                ? ("\"on_missing\" does not allow deletes", "Set that to \"delete\"")
            : !domain.Transforms.IsEmpty
                ? ("the domain's transforms could not be applied", "Copy it in a domain without transforms")
            : copy is not null && owned is null
                ? ("its copy has rows that the engine may not have written", $"Empty or drop {copy.Name} in the target")
            : null;
        if (obstacle is var (reason, fix))
            problems.Error(
                MessageCode.KeylessTable,
                place,
                $"{table.Name} has no key, so all its rows have to be replaced when it changes, but {reason}.",
                $"{fix}, {OrElse}"
            );
    }
}

using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Values;

namespace SyncEngine.Discovery;

/// <summary>The items of <c>tables</c>, in both of a domain's files, that apply to one discovered table.</summary>
/// <param name="Entries">The most specific first.</param>
internal sealed record TableSettings(IReadOnlyList<SourceEntry> Entries, TargetTable? Target)
{
    public IEnumerable<string> Patterns =>
        Entries.Select(entry => entry.Table!.Text).Append(Target?.Source.Text).OfType<string>().Distinct();

    public IEnumerable<string> Fingerprints =>
        Entries.Select(entry => entry.Fingerprint).Append(Target?.Fingerprint).OfType<string>();

    public IEnumerable<ColumnMask> Masks =>
        Entries.SelectMany(entry => entry.Masks).DistinctBy(mask => mask.Column.Text, StringComparer.OrdinalIgnoreCase);

    /// <summary>The target's name for the table, if <c>target.json</c> gives it one that does not follow the source's.</summary>
    public TableName? FixedName =>
        Target is not null && (Target.Schema is not null || Target.Name != Target.Source)
            ? TableName.Parse(Target.Name.Text, Target.Schema)
            : null;

    /// <summary>Whether the target's columns have the source's names, so that they follow a rename.</summary>
    public bool PairsByName => Target?.Columns is null;

    private IReadOnlyList<LocatedName>? OnlyColumns => First(entry => entry.Columns);

    /// <param name="known">Its settings from before a rename apply too, or a rename would end a mask.</param>
    public static TableSettings Of(Domain domain, TableName table, KnownTable? known)
    {
        return new(
            [.. Applying(domain.Source!.Entries, entry => entry.Table!.Text)],
            Applying(((TableTargetDefinition)domain.Target).Tables, item => item.Source.Text).FirstOrDefault()
        );

        IEnumerable<T> Applying<T>(IEnumerable<T> items, Func<T, string> patternOf) =>
            from item in items
            let pattern = patternOf(item)
            let matches = TablePattern.Matches(pattern, table)
            where matches || known?.ListedAs?.Contains(pattern) == true
            orderby !matches, TablePattern.Vagueness(pattern)
            select item;
    }

    public bool Excludes(string column) =>
        Has(Entries.SelectMany(entry => entry.Exclude), column) || (OnlyColumns is { } only && !Has(only, column));

    public bool Includes(string column) => Has(Entries.SelectMany(entry => entry.Include), column);

    /// <summary>Whether the files use the column: as a stamp, or in a list of columns.</summary>
    public bool Names(string column) =>
        Has(Entries.Select(entry => entry.ChangedColumn).OfType<LocatedName>(), column)
        || Has(OnlyColumns ?? [], column)
        || Has(Target?.Columns?.Select(mapping => mapping.Source) ?? [], column);

    /// <summary>Whether the files keep the column's values out of the target.</summary>
    public bool Protects(string column) => Excludes(column) || Has(Masks.Select(mask => mask.Column), column);

    /// <summary>Combines the entries into the one that reads the table.</summary>
    public SourceEntry ToEntry(DiscoveredTable table, IEnumerable<string> leftOut, Place place)
    {
        SourceEntry? stamped = Entries.FirstOrDefault(entry => entry.CanBePolled);
        return new(table.Name, QueryType.Extract, place)
        {
            Discovered = table,
            Table = new(table.Source.FullName, place),
            Where = First(entry => entry.Where),
            Columns = OnlyColumns,
            Exclude = [.. leftOut.Select(column => new LocatedName(column, place))],
            Masks = [.. Masks],
            ChangedColumn = stamped?.ChangedColumn,
            ChangedUnit = stamped?.ChangedUnit,
            ChangeFilter = stamped?.ChangeFilter,
            KeyFilter = First(entry => entry.KeyFilter),
            Fingerprint = Digest.Of(Entries.Select(entry => entry.Fingerprint)),
        };
    }

    public TargetTable ToTargetTable(DiscoveredTable table, IReadOnlyList<string> key, Place place) =>
        (Target ?? new(new("", place), null, new("", place), [], place)) with
        {
            Discovered = table,
            Name = new(TableName.QuoteIfNeeded(table.TargetName.Name), Target?.Place ?? place),
            Schema = table.TargetName.Schema,
            Source = new(table.Name, place),
            PrimaryKey = [.. key.Select(column => new LocatedName(column, place))],
        };

    private static bool Has(IEnumerable<LocatedName> names, string column) =>
        names.Any(name => name.Text.Equals(column, StringComparison.OrdinalIgnoreCase));

    private T? First<T>(Func<SourceEntry, T?> setting)
        where T : class => Entries.Select(setting).FirstOrDefault(value => value is not null);
}

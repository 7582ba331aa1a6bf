using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Sql.Statements;
using SyncEngine.Telemetry;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>Adds an entry's <c>computed</c> columns to its query, with the types that the database gives them.</summary>
internal sealed class ComputedColumnBinder(EntryDescriber describer, SourceDefinition definition, Problems problems)
{
    /// <returns>Null if it reported an error.</returns>
    public async Task<EntryQuery?> AddAsync(EntryQuery query)
    {
        int errors = problems.ErrorCount;
        foreach ((LocatedName given, LocatedName text) in query.Entry.Computed)
        {
            // A computed column replaces a column of the same name, and keeps that column's spelling.
            string name = Problems.Matches(given.Text, query.Columns, column => column.Name).FirstOrDefault()?.Name
                ?? given.Text;
            if (
                !IsUsableName(query, given with { Text = name })
                || UserSql.Parse(text, isFragment: false, query.Dialect, problems) is not { } sql
            )
                continue;

            WarnOfMasked(query.Entry, given, sql);
            EntryQuery untyped = query with
            {
                Columns = With(query.Columns, new(name, ColumnType.Any)),
                Computed = new Dictionary<string, UserSql>(query.Computed) { [name] = sql },
            };
            var binds = new BindList(query.Dialect);
            Statement select = binds.For(
                $"select q.{query.Dialect.Quote(name)} from {(untyped with { Where = null }).Relation(binds)} q"
            );
            if (await describer.DescribeAsync(select, text.Place) is not [var described])
                continue;

            var typed = new Column(name, described.Type);
            query = untyped with { Columns = With(query.Columns, typed), Shown = With(query.Shown, typed) };
        }

        return problems.ErrorCount == errors ? query : null;
    }

    private static List<Column> With(IReadOnlyList<Column> columns, Column computed) =>
        columns.Any(column => column.Name == computed.Name)
            ? [.. columns.Select(column => column.Name == computed.Name ? computed : column)]
            : [.. columns, computed];

    /// <summary>Changes are found from the table's own columns, which are all that the log and the poll for stamps see.</summary>
    private bool IsUsableName(EntryQuery query, LocatedName name)
    {
        IEnumerable<string> locating = ColumnSelector
            .LocatingNames(query, definition)
            .Concat(query.Table?.PrimaryKey ?? []);
        (string Message, string Fix)? flaw =
            locating.Contains(name.Text, StringComparer.OrdinalIgnoreCase)
                ? (
                    $"{name} is the key, the stamp or the link of {query.Entry.Name}, so it cannot be computed.",
                    "Give the computed column another name, or use a query."
                )
            : name.Text.Trim() == "" || name.Text.Contains('\0') || !GeneratedNames.Fits(query.Dialect, name.Text)
                ? (
                    "The name is empty, or is not one that the database takes.",
                    $"Use 1 to {query.Dialect.Capabilities.MaxNameBytes} bytes."
                )
            : query.Computed.ContainsKey(name.Text) ? ($"{name} is computed twice.", "Keep one.")
            : null;
        if (flaw is var (message, fix))
            problems.Error(MessageCode.InvalidQuery, name.Place, message, fix);
        return flaw is null;
    }

    private void WarnOfMasked(SourceEntry entry, LocatedName name, UserSql sql)
    {
        List<string> masked = [.. entry.Masks.Select(mask => mask.Column.Text)];
        if (!masked.Contains(name.Text, StringComparer.OrdinalIgnoreCase) && masked.Find(sql.Mentions) is { } column)
            problems.WarnInRuns(
                MessageCode.InvalidMask,
                name.Place,
                $"{name} is computed from the clear value of {column}, which is masked.",
                $"Mask {name} too, or compute it in a view."
            );
    }
}

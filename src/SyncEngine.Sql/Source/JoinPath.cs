using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>One step up: the rows of an entry whose columns <paramref name="To"/> equal the last step's <paramref name="From"/>.</summary>
internal sealed record JoinStep(IReadOnlyList<Column> From, EntryQuery Into, IReadOnlyList<Column> To);

/// <summary>The way from some columns of a row up to the keys of its entities. However long it is, it is one statement.</summary>
/// <param name="End">The key's columns, in the last entry that it reaches.</param>
internal sealed record JoinPath(IReadOnlyList<JoinStep> Steps, IReadOnlyList<Column> End)
{
    /// <summary>
    /// Whether each query on the way is worked out by itself. That is slow, but a join that is pushed into a query may
    /// meet a cast with rows that the query's own condition keeps from it.
    /// </summary>
    public bool IsFenced { get; init; }

    public IReadOnlyList<Column> Start => Steps is [var first, ..] ? first.From : End;

    public IReadOnlyList<ColumnType> KeyTypes => [.. End.Select(column => column.Type.AsKey())];

    /// <summary>The same path, begun one entry lower. A step to a row that could only repeat the key is left out.</summary>
    public JoinPath After(JoinStep step)
    {
        List<int> pairs = [.. End.Select(column => step.To.ToList().IndexOf(column))];
        bool carriesKey =
            Steps.Count == 0 && pairs.TrueForAll(pair => pair >= 0 && HaveOneTextForm(step.From[pair], step.To[pair]));
        return carriesKey ? new([], [.. pairs.Select(pair => step.From[pair])]) : Through(step);
    }

    /// <summary>The same path, begun one entry lower.</summary>
    public JoinPath Through(JoinStep step) => this with { Steps = [step, .. Steps] };

    /// <summary>The keys of an entry's changed rows.</summary>
    public Statement FromChanges(EntryQuery changed, ChangeWindow window)
    {
        if (Steps.Count == 0)
            return changed.Changes(End, window);

        SqlDialect dialect = changed.Dialect;
        var binds = new Binds(dialect);
        string rows = $"(select {dialect.List(Start.Distinct(), "q.")} from {changed.Changed(binds, window)})";
        return binds.For(
            $"select distinct {SelectEnd(dialect)} from {rows} s{Joins(dialect, binds, i => $"s.{dialect.Quote(Start[i].Name)}")}"
        );
    }

    /// <summary>The keys of some rows, which need not exist any more.</summary>
    /// <param name="rows">The values of <see cref="Start"/>.</param>
    /// <param name="numbered">Whether each key is followed by the number of its row.</param>
    public Statement FromValues(SqlDialect dialect, IReadOnlyList<object?[]> rows, bool numbered)
    {
        var binds = new Binds(dialect);
        KeyTable keys = dialect.Keys(binds, [.. Start.Select(column => column.Type)], rows);
        string joins = Joins(dialect, binds, i => FormattableString.Invariant($"k.k{i}"));

        // A join is not pushed into a query that groups or sorts, but a plain condition is.
        string pushedDown =
            keys.FirstParts is not null && !IsFenced && !Steps[0].Into.IsBaseTable
                ? $" where {ParentColumn(dialect, 0, 0)} = any({keys.FirstParts})"
                : "";
        return binds.For(
            $"select distinct {SelectEnd(dialect)}{(numbered ? ", k.n" : "")} from {keys.Sql} k{joins}{pushedDown}"
        );
    }

    private static bool HaveOneTextForm(Column one, Column other) =>
        one.Type.Kind == other.Type.Kind && one.Type.Kind is ValueKind.Integer or ValueKind.Uuid;

    private static string ColumnAt(SqlDialect dialect, int step, Column column) =>
        FormattableString.Invariant($"h{step}.{dialect.Quote(column.Name)}");

    /// <summary>The parent's column, compared as the child's would be on the way down.</summary>
    private string ParentColumn(SqlDialect dialect, int step, int pair) =>
        dialect.ComparedAs(ColumnAt(dialect, step, Steps[step].To[pair]), Steps[step].To[pair], Steps[step].From[pair]);

    private string SelectEnd(SqlDialect dialect) =>
        string.Join(
            ", ",
            End.Select(column => dialect.Select(ColumnAt(dialect, Steps.Count - 1, column), column.Type))
        );

    private string Joins(SqlDialect dialect, Binds binds, Func<int, string> start)
    {
        return string.Concat(Steps.Select(Join));

        // SQLite compares under the collation of the left side.
        string Join(JoinStep step, int at)
        {
            IEnumerable<string> pairs = step.From.Select(
                (column, i) =>
                    $"{(at == 0 ? start(i) : ColumnAt(dialect, at - 1, column))} = {ParentColumn(dialect, at, i)}"
            );
            string relation =
                IsFenced && !step.Into.IsBaseTable
                    ? dialect.Fence(step.Into.Relation(binds))
                    : step.Into.Relation(binds);
            return FormattableString.Invariant($" join {relation} h{at} on {string.Join(" and ", pairs)}");
        }
    }
}

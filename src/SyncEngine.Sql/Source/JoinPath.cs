using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>
/// One join from a child entry to its parent: the child's columns <paramref name="From"/> equal the columns
/// <paramref name="To"/> of the entry <paramref name="Into"/>.
/// </summary>
internal sealed record JoinStep(IReadOnlyList<Column> From, EntryQuery Into, IReadOnlyList<Column> To)
{
    /// <inheritdoc cref="TableLink.ArrayAt"/>
    public int? ArrayAt { get; init; }
}

/// <summary>
/// The joins that lead from some columns of a row, through its parent entries, to the keys of its entities. For
/// example: reactions.comment_id to comments, and from there to the post's id. A path of any length becomes one
/// statement.
/// </summary>
/// <param name="End">The columns that hold the key, in the last entry of the path.</param>
internal sealed record JoinPath(IReadOnlyList<JoinStep> Steps, IReadOnlyList<Column> End)
{
    /// <summary>
    /// Whether each joined query is evaluated by itself, behind an optimization fence. That is slow, so it is only a
    /// fallback. Without it the planner may apply a cast in the query to rows that the query's own condition excludes,
    /// and fail.
    /// </summary>
    public bool IsFenced { get; init; }

    public IReadOnlyList<Column> Start => Steps is [var first, ..] ? first.From : End;

    public IReadOnlyList<ColumnType> KeyTypes => [.. End.Select(column => column.Type.AsKey())];

    /// <summary>
    /// Extends the path down to a child entry. If the child's link columns already hold the key, no join is added.
    /// </summary>
    public JoinPath After(JoinStep step)
    {
        List<int> pairs = [.. End.Select(column => step.To.ToList().IndexOf(column))];
        bool carriesKey =
            Steps.Count == 0 && pairs.TrueForAll(pair => pair >= 0 && HaveOneTextForm(step.From[pair], step.To[pair]));
        return carriesKey ? new([], [.. pairs.Select(pair => step.From[pair])]) : Through(step);
    }

    /// <summary>Extends the path down to a child entry, always with a join.</summary>
    public JoinPath Through(JoinStep step) => this with { Steps = [step, .. Steps] };

    /// <summary>The statement that selects the keys for an entry's rows whose stamps are in the window.</summary>
    public Statement FromChanges(EntryQuery changed, ChangeWindow window)
    {
        if (Steps.Count == 0)
            return changed.Changes(End, window);

        SqlDialect dialect = changed.Dialect;
        var binds = new BindList(dialect);
        string rows = $"(select {dialect.List(Start.Distinct(), "q.")} from {changed.Changed(binds, window)})";
        return binds.For(
            $"select distinct {SelectEnd(dialect)} from {rows} s{Joins(dialect, binds, i => $"s.{dialect.Quote(Start[i].Name)}")}"
        );
    }

    /// <summary>The statement that selects the keys for some given rows, which need not exist any more.</summary>
    /// <param name="rows">Each row's values for the <see cref="Start"/> columns.</param>
    /// <param name="numbered">Whether each key is followed by the number of its row.</param>
    public Statement FromValues(SqlDialect dialect, IReadOnlyList<object?[]> rows, bool numbered)
    {
        var binds = new BindList(dialect);
        KeyTable keys = dialect.Keys(binds, [.. Start.Select(column => column.Type)], rows);
        string joins = Joins(dialect, binds, i => FormattableString.Invariant($"k.k{i}"));

        // The planner does not push a join into a query that groups or sorts, but it does push this redundant
        // condition.
        string pushedDown =
            keys.FirstParts is not null && !IsFenced && Steps[0] is { Into.IsBaseTable: false, ArrayAt: not 0 }
                ? $" where {ParentColumn(dialect, 0, 0)} = any({keys.FirstParts})"
                : "";
        return binds.For(
            $"select distinct {SelectEnd(dialect)}{(numbered ? ", k.n" : "")} from {keys.Sql} k{joins}{pushedDown}"
        );
    }

    /// <summary>
    /// Whether equal values of the two columns give the same key text. Decimals (1.0, 1.00) and citext values may not.
    /// </summary>
    private static bool HaveOneTextForm(Column one, Column other) =>
        one.Type.Kind == other.Type.Kind && one.Type.Kind is ValueKind.Integer or ValueKind.Uuid;

    private static string ColumnAt(SqlDialect dialect, int step, Column column) =>
        FormattableString.Invariant($"h{step}.{dialect.Quote(column.Name)}");

    /// <summary>
    /// The parent's side of a join condition. It is compared as the child's column is when an entity is read, so that
    /// both directions match the same rows.
    /// </summary>
    private string ParentColumn(SqlDialect dialect, int step, int pair) =>
        dialect.ComparedAs(ColumnAt(dialect, step, Steps[step].To[pair]), Steps[step].To[pair], Steps[step].From[pair]);

    private string SelectEnd(SqlDialect dialect) =>
        string.Join(
            ", ",
            End.Select(column => dialect.Select(ColumnAt(dialect, Steps.Count - 1, column), column.Type))
        );

    private string Joins(SqlDialect dialect, BindList binds, Func<int, string> start)
    {
        return string.Concat(Steps.Select(Join));

        // SQLite compares under the collation of the left side.
        string Join(JoinStep step, int at)
        {
            IEnumerable<string> pairs =
                from i in Enumerable.Range(0, step.From.Count)
                let child = at == 0 ? start(i) : ColumnAt(dialect, at - 1, step.From[i])
                select i == step.ArrayAt
                    ? dialect.HasElement(ColumnAt(dialect, at, step.To[i]), child, step.To[i], step.From[i])
                    : $"{child} = {ParentColumn(dialect, at, i)}";
            string relation =
                IsFenced && !step.Into.IsBaseTable
                    ? dialect.Fence(step.Into.Relation(binds))
                    : step.Into.Relation(binds);
            return FormattableString.Invariant($" join {relation} h{at} on {string.Join(" and ", pairs)}");
        }
    }
}

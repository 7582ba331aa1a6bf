using SyncEngine.Sources;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;

namespace SyncEngine.Sql.Source;

/// <summary>One step up: the rows of an entry whose columns <paramref name="To"/> equal the last step's <paramref name="From"/>.</summary>
internal sealed record JoinStep(IReadOnlyList<Column> From, EntryQuery Into, IReadOnlyList<Column> To);

/// <summary>The way from some columns of a row up to the keys of its entities. However long it is, it is one statement.</summary>
/// <param name="End">The key's columns, in the last entry that it reaches.</param>
internal sealed record JoinPath(IReadOnlyList<JoinStep> Hops, IReadOnlyList<Column> End)
{
    /// <summary>
    /// Whether each query on the way is worked out by itself. That is slow, but a join that is pushed into a query may
    /// meet a cast with rows that the query's own condition keeps from it.
    /// </summary>
    public bool IsFenced { get; init; }

    public IReadOnlyList<Column> Start => Hops is [var first, ..] ? first.From : End;

    public IReadOnlyList<ColumnType> KeyTypes => [.. End.Select(column => column.Type.AsKey())];

    /// <summary>The same walk, begun one entry lower. A step to a row that could only repeat the key is left out.</summary>
    public JoinPath After(JoinStep hop)
    {
        List<int> pairs = [.. End.Select(column => hop.To.ToList().IndexOf(column))];
        bool carriesKey =
            Hops.Count == 0 && pairs.TrueForAll(pair => pair >= 0 && HaveOneSpelling(hop.From[pair], hop.To[pair]));
        return carriesKey ? new([], [.. pairs.Select(pair => hop.From[pair])]) : Through(hop);
    }

    /// <summary>The same walk, begun one entry lower.</summary>
    public JoinPath Through(JoinStep hop) => this with { Hops = [hop, .. Hops] };

    /// <summary>The keys of an entry's changed rows.</summary>
    public Statement FromChanges(EntryQuery changed, ChangeWindow window)
    {
        if (Hops.Count == 0)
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
        string hint =
            keys.FirstParts is not null && !IsFenced && !Hops[0].Into.IsBaseTable
                ? $" where {Side(dialect, 0, 0)} = any({keys.FirstParts})"
                : "";
        return binds.For(
            $"select distinct {SelectEnd(dialect)}{(numbered ? ", k.n" : "")} from {keys.Sql} k{joins}{hint}"
        );
    }

    private static bool HaveOneSpelling(Column one, Column other) =>
        one.Type.Kind == other.Type.Kind && one.Type.Kind is ValueKind.Integer or ValueKind.Uuid;

    private static string Named(SqlDialect dialect, int hop, Column column) =>
        FormattableString.Invariant($"h{hop}.{dialect.Quote(column.Name)}");

    /// <summary>The parent's column, compared as the child's would be on the way down.</summary>
    private string Side(SqlDialect dialect, int hop, int pair) =>
        dialect.ComparedAs(Named(dialect, hop, Hops[hop].To[pair]), Hops[hop].To[pair], Hops[hop].From[pair]);

    private string SelectEnd(SqlDialect dialect) =>
        string.Join(", ", End.Select(column => dialect.Select(Named(dialect, Hops.Count - 1, column), column.Type)));

    private string Joins(SqlDialect dialect, Binds binds, Func<int, string> start)
    {
        return string.Concat(Hops.Select(Join));

        // SQLite compares under the collation of the left side.
        string Join(JoinStep hop, int at)
        {
            IEnumerable<string> pairs = hop.From.Select(
                (column, i) => $"{(at == 0 ? start(i) : Named(dialect, at - 1, column))} = {Side(dialect, at, i)}"
            );
            string relation =
                IsFenced && !hop.Into.IsBaseTable ? dialect.Fence(hop.Into.Relation(binds)) : hop.Into.Relation(binds);
            return FormattableString.Invariant($" join {relation} h{at} on {string.Join(" and ", pairs)}");
        }
    }
}

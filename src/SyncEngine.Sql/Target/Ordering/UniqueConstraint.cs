using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Values;

namespace SyncEngine.Sql.Target.Ordering;

/// <summary>A unique index or an exclusion constraint, as it applies to the rows of one write.</summary>
/// <param name="Columns">The written columns that it uses, directly or in expressions.</param>
internal sealed record UniqueConstraint(TableName Table, UniqueRule Rule, List<string> Columns)
{
    /// <summary>For a partial index, the row values that its condition leaves out.</summary>
    public HashSet<ConstraintValues> Excluded { get; } = [];

    /// <summary>Whether two rows may clash although a column is NULL. That is so under NULLS NOT DISTINCT, and under an expression, which may turn NULL into a value.</summary>
    public bool MatchesNulls => Rule.MatchesNulls || Rule.Expressions != "";

    /// <summary>The value that has to be unique for a row.</summary>
    /// <returns>Null if a row with these values cannot clash with any other.</returns>
    public string? ValueOf(ConstraintValues? state) =>
        state is null || Excluded.Contains(state) ? null : state.MatchKey(Columns, MatchesNulls);

    /// <summary>Whether the rows that clash with a row can be looked up by comparing <see cref="Columns"/> for equality.</summary>
    public bool IsOfPlainColumns(TableInfo table) =>
        Rule.Expressions == ""
        && Columns.Count == Rule.Columns.Length
        && table
            .ColumnsNamed(Columns)
            .All(column => column.Type.Kind is not (ValueKind.Other or ValueKind.Array or ValueKind.Json));
}

using System.Collections;
using System.Data.Common;
using System.Globalization;
using Dapper;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Sql.Connections;

/// <summary>One statement of a batch, with the callback that receives its rows.</summary>
/// <param name="Visit">
/// Called for each row. It must be null if, and only if, the statement returns no result set.
/// </param>
internal sealed record BatchedQuery(Statement Statement, Action<DbDataReader>? Visit = null)
{
    public static readonly BatchedQuery Rollback = new(Statement.Of("ROLLBACK"));

    /// <summary>Called before the first row, to inspect the result's columns.</summary>
    public Action<DbDataReader>? Describe { get; init; }

    public static BatchedQuery Ignoring(Statement select) => new(select, _ => { });

    /// <inheritdoc cref="SqlSession.QueryAsync"/>
    public static BatchedQuery Into<T>(List<T> rows, Statement select) => Into(rows, typeof(T), select);

    /// <summary>
    /// Converts a single-column row to the wanted type, because Dapper leaves it in the type that the server sent.
    /// </summary>
    public static object? Fit(object? value, Type row) =>
        value is null
            ? null
            : Convert.ChangeType(value, Nullable.GetUnderlyingType(row) ?? row, CultureInfo.InvariantCulture);

    private static BatchedQuery Into(IList rows, Type row, Statement select)
    {
        Func<DbDataReader, object>? parse = null;
        return new(select, reader => rows.Add(Fit((parse ??= reader.GetRowParser(row))(reader), row)));
    }
}

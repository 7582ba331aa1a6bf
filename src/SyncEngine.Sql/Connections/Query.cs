using System.Collections;
using System.Data.Common;
using System.Globalization;
using Dapper;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Sql.Connections;

/// <summary>One of several statements that are sent together, and what becomes of its result.</summary>
/// <param name="Visit">Gets each row. It has to be null exactly if the statement returns no result at all.</param>
internal sealed record Query(Statement Statement, Action<DbDataReader>? Visit = null)
{
    public static readonly Query Rollback = new(Statement.Of("ROLLBACK"));

    /// <summary>Gets the result before its first row, to look at its columns.</summary>
    public Action<DbDataReader>? Describe { get; init; }

    public static Query Ignoring(Statement select) => new(select, _ => { });

    /// <inheritdoc cref="SqlSession.QueryAsync"/>
    public static Query Into<T>(List<T> rows, Statement select) => Into(rows, typeof(T), select);

    /// <summary>A lone value comes in the type that the server gave it.</summary>
    public static object? Fit(object? value, Type row) =>
        value is null
            ? null
            : Convert.ChangeType(value, Nullable.GetUnderlyingType(row) ?? row, CultureInfo.InvariantCulture);

    private static Query Into(IList rows, Type row, Statement select)
    {
        Func<DbDataReader, object>? parse = null;
        return new(select, reader => rows.Add(Fit((parse ??= reader.GetRowParser(row))(reader), row)));
    }
}

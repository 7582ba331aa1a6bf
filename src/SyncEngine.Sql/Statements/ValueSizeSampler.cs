using SyncEngine.Catalog;
using SyncEngine.Sql.Connections;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// Measures the values of a table's first rows. It reads the values themselves, because the size that a server reports
/// is often that of the compressed value.
/// </summary>
internal static class ValueSizeSampler
{
    private const int MaxRows = 100;
    private const long MaxCharacters = 20_000_000;

    /// <summary>See <see cref="ICatalog.SampleValueSizesAsync"/>.</summary>
    public static async Task<IReadOnlyList<long>> SampleAsync(
        SqlSession session,
        SqlDialect dialect,
        TableInfo table,
        IReadOnlyList<Column> columns,
        CancellationToken cancel
    )
    {
        string list = string.Join(
            ", ",
            columns.Select(column => dialect.Select(dialect.Quote(column.Name), column.Type))
        );
        long[] totals = new long[columns.Count];
        int rows = 0;
        await session.ReadAsync(
            Statement.Of(dialect.Page($"select {list} from {table.Sql}", MaxRows)),
            [.. columns.Select(column => column.Type)],
            numbered: false,
            (row, _) =>
            {
                rows++;
                for (int i = 0; i < totals.Length; i++)
                    totals[i] += row[i] is string text
                        ? text.Length
                        : JsonValues.ToJson(row[i], columns[i].Type).Length;
                return totals.Sum() < MaxCharacters;
            },
            cancel
        );
        return [.. totals.Select(total => total / Math.Max(rows, 1))];
    }
}

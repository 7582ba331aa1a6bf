using SyncEngine.Sql.Connections;
using SyncEngine.Values;

namespace SyncEngine.Sql.Statements;

/// <summary>
/// Reads the lowest and the highest value of a key column. SQLite lets one column hold numbers, text and bytes, and sorts them
/// in that order. So the two ends show whether all values are of one kind.
/// </summary>
internal static class KeyEnds
{
    /// <returns>No value if the column has none.</returns>
    public static async Task<List<object>> ReadAsync(
        SqlDatabase database,
        Func<BindList, string> relation,
        Column column,
        CancellationToken cancel
    )
    {
        var binds = new BindList(database.Dialect);
        string End(string function) => $"(select {function}(q.{database.Quote(column.Name)}) from {relation(binds)} q)";
        Statement ends = binds.For($"select {End("min")}, {End("max")}{database.Dialect.FromNothing}");
        ColumnType any = (column.Type with { Kind = ValueKind.Any }).AsKey();
        return
        [
            .. (await database.WithSessionAsync(session => session.ReadAllAsync(ends, [any, any], cancel), cancel))[0]
                .OfType<object>(),
        ];
    }

    public static ValueKind KindOf(object? value) =>
        value switch
        {
            long => ValueKind.Integer,
            double => ValueKind.Double,
            byte[] => ValueKind.Binary,
            _ => ValueKind.Text,
        };
}

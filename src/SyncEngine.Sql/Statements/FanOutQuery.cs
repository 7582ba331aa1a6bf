using SyncEngine.Catalog;

namespace SyncEngine.Sql.Statements;

/// <summary>Builds the query that samples how many child rows each parent row has under a foreign key.</summary>
internal static class FanOutQuery
{
    /// <summary>See <see cref="ICatalog.SampleFanOutAsync"/>.</summary>
    public static Statement Sample(SqlDialect dialect, TableInfo parent, TableInfo child, ForeignKey link)
    {
        string[] own = [.. link.ChildColumns.Select(dialect.Quote)];
        string[] theirs = [.. link.ParentColumns.Select(dialect.Quote)];
        string parents = dialect.Page($"select {string.Join(", ", theirs)} from {parent.Sql}", 100);
        string on = string.Join(" and ", own.Zip(theirs, (column, other) => $"c.{column} = p.{other}"));
        string rows = dialect.Page($"select p.* from ({parents}) p join {child.Sql} c on {on}", 20_000);
        return Statement.Of($"select count(*) from ({rows}) r group by {string.Join(", ", theirs)}");
    }
}

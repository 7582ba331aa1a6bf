using SyncEngine.Sql.Source;
using SyncEngine.Sql.Statements;

namespace SyncEngine.Tests.Unit;

public sealed class WholeRowFinderTests
{
    [Theory]
    [InlineData("select id, to_jsonb(t) from t", "t")]
    [InlineData("select row_to_json(o) from shop.orders as o", "orders")]
    [InlineData("select o::text, 1 from only orders o where id > 0", "orders")]
    [InlineData("select md5(\"Orders\"::text) from \"Orders\"", "orders")]
    [InlineData("select to_jsonb(shop.orders.*) from shop.orders", "orders")]
    [InlineData("select row(o.*)::text from orders o", "orders")]
    [InlineData("select o.to_jsonb from orders o", "orders")]
    [InlineData("select o as whole from orders o", "orders")]
    [InlineData("select o.id from orders o where o is not null", "orders")]
    [InlineData("select 1 from orders o, lines l where o is distinct from l", "lines orders")]
    [InlineData("select o.id, jsonb_agg(l.*) from orders o left join lines l using (id) group by 1", "lines")]
    [InlineData("select o.*, (select jsonb_agg(lines) from lines) from orders o", "lines")]
    [InlineData("select e.key from orders o, lateral jsonb_each(to_jsonb(o)) e", "orders")]
    [InlineData("SELECT (o.*)::text AS a FROM ((orders o JOIN lines l ON (true)) JOIN tags ON (true));", "orders")]
    [InlineData("SELECT o.*::orders AS o FROM orders o;", "orders")]
    [InlineData("select to_jsonb(s) from (select * from lines) s", "lines")]
    [InlineData("select to_jsonb(s) from (table lines) s", "lines")]
    [InlineData("select to_jsonb(j) from (orders join lines using (id)) j", "lines orders")]
    [InlineData("with s as materialized (select l.*, 1 from lines l) select to_jsonb(x) from s x", "lines s")]
    public void A_whole_row_is_traced_to_its_table(string sql, string tables) => Assert.Equal(tables, Find(sql));

    [Theory]
    [InlineData("select * from public.orders where 1 = 0")]
    [InlineData("select * from (select id, total from orders) d where 1 = 0")]
    [InlineData("select o.*, l.* from orders o join lines l on l.id = o.id")]
    [InlineData("select orders.id, count(*) as orders from orders, lines group by 1")]
    [InlineData("select to_jsonb(o.tags), o.lines, 'to_jsonb(o)' from orders o, lines -- to_jsonb(o)")]
    [InlineData("select status from orders join status s using (id)")]
    [InlineData("select o.*, (select json_agg(x) from (select id, price from lines) x) from orders o")]
    [InlineData("with a as (select * from orders), b as (select * from a) select b.id from b")]
    [InlineData("select tag from (select * from orders) o, unnest(o.tags) tag")]
    [InlineData("select extract(year from placed), placed from orders")]
    public void A_query_that_names_its_columns_uses_no_whole_row(string sql) => Assert.Equal("", Find(sql));

    private static string Find(string sql) =>
        string.Join(' ', WholeRowFinder.Find(TokenSequence.Parse(sql)).Distinct().Order());
}

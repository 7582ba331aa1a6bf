using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Source;
using SyncEngine.Sql.Statements;
using SyncEngine.Sqlite;

namespace SyncEngine.Tests.Unit;

public sealed class SqlAnalysisTests
{
    [Theory]
    [InlineData("select *, rank() over (partition by category_id order by price) from p")]
    [InlineData("select *, rank() over (order by id) from p")]
    [InlineData("select *, count(*) over () from p")]
    [InlineData("select *, rank() over (partition by id / 10) from p")]
    [InlineData("select *, rank() over (partition by f(a, id, b)) from p")]
    [InlineData("select *, rank() over (partition by 'id') from p")]
    [InlineData("select p.*, rank() over (partition by c.id) from p join c on c.id = p.c_id")]
    [InlineData("select sku as id, id as old, rank() over (partition by p.id) from p")]
    [InlineData("select pid as id, r from (select kind as id, id as pid, rank() over (partition by kind) r from p) x")]
    [InlineData("select *, rank() over w from p window w as (partition by kind)")]
    [InlineData("select *, rank() over w from p window w as (w)")]
    [InlineData("select *, lag(a) ignore nulls over (order by a) from p")]
    [InlineData("select distinct on (category_id) * from p")]
    [InlineData("select max(id) id, sum(price) from p group by kind")]
    [InlineData("select max(id) as id from p group by kind having count(*) > 1 order by id")]
    [InlineData("select * from p group by kind")]
    [InlineData("select id, sum(price) from p group by rollup (id, kind)")]
    [InlineData("select p.* from p join (select min(p_id) p_id from q group by kind) x on x.p_id = p.id")]
    [InlineData("select * from p limit 3")]
    [InlineData("select * from p limit 3 offset 1")]
    [InlineData("select * from p limit (select 3)")]
    [InlineData("select * from p order by a offset 3")]
    [InlineData("select * from p order by a fetch first 3 rows only")]
    [InlineData("select * from p where (rownum <= 3)")]
    [InlineData("select * from p tablesample system (10)")]
    [InlineData("select * from p sample (10)")]
    [InlineData("select id, level from p connect by prior id = parent_id")]
    [InlineData("select * from (select * from p limit 3) x")]
    [InlineData("(select * from p) limit 3")]
    [InlineData("with top as (select * from p order by a limit 3) select * from top")]
    [InlineData("select * from p where id in (select id from q order by a limit 3)")]
    [InlineData("select *, (select a from q where q.p_id = p.id or q.shared limit 1) from p")]
    [InlineData("select *, (select a from q where q.p_id <= p.id limit 1) from p")]
    [InlineData("select *, (select a from q p where p.p_id = p.id limit 1) from p")]
    [InlineData("select *, (select a from r union select a from q where q.p_id = p.id limit 1) from p")]
    [InlineData("select $$'$$, * from p limit 3 -- '")]
    [InlineData(@"select e'\'--', * from p limit 3")]
    [InlineData(
        "select * from (select p.id, c.id as cid, rank() over (partition by c.id) r from p join c on c.id = p.c_id) x"
    )]
    [InlineData("select * from (select distinct on (c.id) p.id, c.id as cid from p join c on c.id = p.c_id) x")]
    [InlineData(
        "select * from (select p.id, c.id cid, (select a from q where q.c_id = c.id limit 1) from p join c on c.id = p.c_id) x"
    )]
    [InlineData("select p.id, x.r from p join (select id, rank() over (partition by id) r from c) x on x.id = p.c_id")]
    [InlineData("select * from p join (select id, rank() over (partition by id) r from c) x on x.id = p.c_id")]
    [InlineData("select p.id from p, (select distinct on (id) * from c) x left join z on x.id = p.id")]
    [InlineData("select p.id from p join (select distinct on (id) * from c) x on x.id = p.id or x.shared")]
    [InlineData("select kind as id from (select id, kind, rank() over (partition by id) from p) x")]
    [InlineData("select * from (select id, kind, rank() over (partition by id) from p) x(kind, id, r)")]
    [InlineData("select * from p where c_id in (select distinct on (id) id from c)")]
    [InlineData("select id, rank() over (partition by c.id) from p left join c using (id)")]
    [InlineData("select distinct on (2) *, id from p")]
    [InlineData("select id, kind, 0 from p union all select kind, id, rank() over (partition by id) from p")]
    [InlineData("with x as (select distinct on (id) * from c) select p.* from p join x on x.id = p.c_id")]
    [InlineData("with x(kind, id) as (select distinct on (id) id, kind from p) select * from x")]
    [InlineData("with x as (select distinct on (id) * from p) select a.* from x a join x b on b.id = a.parent_id")]
    [InlineData(
        "with recursive x as (select distinct on (id) id, up from p union select up, id from x) select * from x"
    )]
    public void A_window_or_a_limit_that_may_reach_across_entities_is_found(string sql) =>
        Assert.False(StaysWithin(sql, "id"));

    [Theory]
    [InlineData("select * from p")]
    [InlineData("select *, rank() over (partition by id order by a) from p")]
    [InlineData("select p.id, sum(a) filter (where b) OVER (PARTITION BY kind, p.\"ID\" rows 1 preceding) from p")]
    [InlineData("select p_id as id, rank() over (partition by p_id) from q")]
    [InlineData("select *, rank() over (v order by a) from p window w as (partition by id), v as (w)")]
    [InlineData("select * from (select *, row_number() over (partition by id) as rownum from p) x where rownum = 1")]
    [InlineData("select p_id as id, sum(a) from q group by kind, p_id order by 2")]
    [InlineData("select p_id id, sum(a) from q group by 1")]
    [InlineData("select p.*, sum(a) from p join q on q.p_id = p.id group by p.id")]
    [InlineData("select p.*, x.n from p join (select c_id, count(*) n from q group by c_id) x on x.c_id = p.c_id")]
    [InlineData("select id, mode() within group (order by a) from p group by id")]
    [InlineData("select distinct on (id) * from p")]
    [InlineData("select distinct on (1) p_id id, a from q")]
    [InlineData("select *, (select a from q where q.p_id = p.id and b > 0 order by at limit 1) from p")]
    [InlineData(
        "select p.id from p left join lateral (select * from q where ((p.id = p_id) and b) fetch first 2 rows only) l on true"
    )]
    [InlineData("select p.id, (select json_agg(x) from (select * from q where q.p_id = p.id limit 5) x) from p")]
    [InlineData("select *, (select t from unnest(tags) t order by t limit 1) from p")]
    [InlineData("select * from p where exists (select 1 from q limit 1)")]
    [InlineData("select * from p where id = %(id)s limit 1")]
    [InlineData("select * from p limit all offset 0")]
    [InlineData(
        "select offset, p.limit, \"limit\", a as over, 'limit 3', q'[' over ()]' from p where offset > 1 -- limit 3"
    )]
    [InlineData("select k as id from (select * from (select p_id k, rank() over (partition by p_id) from q) a) b")]
    [InlineData(
        "select p.*, x.a from p left join (select distinct on (p_id) * from q) x on x.p_id = p.id and x.b left join c on true"
    )]
    [InlineData("select p.id from (((select distinct on (p_id) * from q) x join p on ((p.id = x.p_id))) cross join c)")]
    [InlineData("select * from p left join (select distinct on (id) * from q) x using (id)")]
    [InlineData(
        "select p.id, (select max(r) from (select p_id, rank() over (partition by p_id) r from q) x where x.p_id = p.id) from p"
    )]
    [InlineData("select id, 0 from p union all select p_id, rank() over (partition by p_id) from q")]
    [InlineData("with p as materialized (select distinct on (id) * from p) select * from p")]
    public void One_that_stays_within_the_key_is_harmless(string sql) => Assert.True(StaysWithin(sql, "id"));

    [Theory]
    [InlineData("select * from app.v", "select distinct on (q.p_id) q.p_id as id from q", true)]
    [InlineData("select * from p join v on v.p_id = p.id", "create view v as select distinct on (p_id) * from q", true)]
    [InlineData("select * from v", "select distinct on (c.id) p.id, c.id as cid from p, c", false)]
    [InlineData("select * from p join v on v.id = p.c_id", "select distinct on (id) * from c", false)]
    [InlineData("select * from v", "create view v(kind, id) as select distinct on (id) id, kind from p", false)]
    [InlineData("select * from v where kind in (table v)", "select distinct on (id) id from p", false)]
    [InlineData("select * from synonym_of_v", "select distinct on (id) * from p", false)]
    public void A_views_columns_are_traced_through_each_use_of_the_view(string sql, string view, bool stays)
    {
        var clauses = CrossRowClauseFinder.Find([TokenSequence.Parse(sql)], [("V", TokenSequence.Parse(view))]);
        Assert.NotEmpty(clauses);
        Assert.Equal(stays, clauses.TrueForAll(clause => clause.StaysWithin(["id"])));
    }

    [Theory]
    [InlineData("tenant", false)]
    [InlineData("id", false)]
    [InlineData("id, tenant", true)]
    public void A_window_has_to_name_every_column_of_the_key(string columns, bool stays) =>
        Assert.Equal(stays, StaysWithin($"select *, rank() over (partition by {columns}) from p", "tenant", "id"));

    [Theory]
    [InlineData("a < pg_catalog.NOW ()", "NOW")]
    [InlineData("current_date - a", "current_date")]
    [InlineData("sysdate", "sysdate")]
    [InlineData("sys.dbms_random.value", "dbms_random")]
    [InlineData("a > 'Yesterday'::date", "yesterday")]
    [InlineData("a > $$tomorrow 08:00$$", "tomorrow")]
    [InlineData("julianday('now') - a", "now")]
    [InlineData("at <@ '(,now)'::tstzrange", "now")]
    [InlineData("at::date = any('{today,tomorrow}'::date[])", "today")]
    [InlineData("unixepoch() - a", "unixepoch")]
    [InlineData("strftime('%s')", "strftime")]
    [InlineData("datetime(\"now\", '-1 day')", "datetime")]
    [InlineData("unixepoch('subsec')", "unixepoch")]
    [InlineData("strftime('%s', a), datetime(a, 'localtime'), time(3)", null)]
    [InlineData("'now or never', 'call now()', t.sysdate, \"current_date\", now /* now() */", null)]
    public void The_clock_is_found_in_every_spelling(string sql, string? word) =>
        Assert.Equal(word, ClockFinder.Find(TokenSequence.Parse(sql)));

    [Theory]
    [InlineData("age(born)", "age")]
    [InlineData("age(died, born)", null)]
    [InlineData("to_char(born, 'YYYY'), readable(1), t.age", null)]
    [InlineData("lower(dynamic(1))", "dynamic")]
    public void A_function_that_is_not_immutable_is_harmless_only_if_that_is_known(string sql, string? name)
    {
        VolatileFunction[] catalog =
        [
            new("age", 1, 1, null),
            new("to_char", 2, 2, null),
            new("readable", 1, 1, "select $1 -- execute"),
            new("dynamic", 0, 1, "begin execute statement into result; return result; end"),
        ];
        Assert.Equal(name, VolatileCalls.Find(SqlText.CallsIn(TokenSequence.Parse(sql)), catalog));
    }

    [Theory]
    [InlineData("select * from a x, s.b as y join \"C d\" on true, only e", "a s.b C d e")]
    [InlineData("select * from (select 1 from a) x, a", "a a")]
    [InlineData("select * from ((a join b using (id)) left join lateral (select 1 from c) l on true)", "a b c")]
    [InlineData("select extract(year from a), b is distinct from c, 'from d' from e /* join f */ order by g, h", "e")]
    [InlineData("select * from unnest(a) u, b union table c", "b c")]
    [InlineData("select * from app . order#lines@remote", "app.order#lines")]
    public void The_tables_of_a_query_are_listed_once_for_each_use(string sql, string tables) =>
        Assert.Equal(tables, string.Join(' ', SqlText.TablesIn(sql)));

    [Theory]
    [InlineData("begin insert into public.removed values (1); end", true)]
    [InlineData("begin execute 'insert into removed values ($1)'; end", true)]
    [InlineData("create trigger t after delete on p execute function public.record('removed')", true)]
    [InlineData("begin insert into removed_rows (removed) values ('removed'); end", false)]
    [InlineData("begin /* insert into removed */ new.removed_at := 1; end", false)]
    public void A_trigger_records_a_change_only_if_it_writes_the_table(string code, bool writes) =>
        Assert.Equal(writes, SqlText.TablesWrittenIn(TokenSequence.Parse(code)).Any(table => table.Name == "removed"));

    [Theory]
    [InlineData("on a.x = b.\"Y\" and c", "x=y y=x")]
    [InlineData("using (x, y)", "x=x y=y")]
    [InlineData("on a.x = b.y - 1 and 2 * a.x = b.y and x <= y and x = f(y) and 'x = y'", "")]
    public void Only_columns_that_are_compared_as_they_are_count_as_equal(string sql, string pairs) =>
        Assert.Equal(
            pairs,
            string.Join(
                ' ',
                SqlText.EqualitiesIn(TokenSequence.Parse(sql)).Select(pair => $"{pair.Item1}={pair.Item2}")
            )
        );

    [Theory]
    [InlineData("select * from (select * from t where a) x", true)]
    [InlineData("select 'where', \"having\" from t -- where", false)]
    public void A_condition_is_a_keyword(string sql, bool has) =>
        Assert.Equal(has, SqlText.HasCondition(TokenSequence.Parse(sql)));

    [Fact]
    public void Sqlites_create_statements_are_read_past_names_strings_and_comments()
    {
        Assert.Equal(
            "delete",
            SqliteSchemaText.EventOf("create trigger \"on insert\" /* update */ after\r\ndelete\r\non t begin end")
        );
        Assert.True(SqliteSchemaText.IsSetOnDelete("create table t (a references p on /* */ delete set null)"));
        Assert.False(SqliteSchemaText.IsSetOnDelete("create table t (a default 'on delete set null')"));
        Assert.False(SqliteSchemaText.ResolvesConflicts("create table zones (conflict text)"));
        Assert.Equal(
            ("lower(a), b", " b <> ')'"),
            SqliteSchemaText.PartsOf("create unique index \"i (1)\" on t (lower(a), b) where b <> ')'")
        );
    }

    private static bool StaysWithin(string sql, params string[] key) =>
        CrossRowClauseFinder.Find(TokenSequence.Parse(sql)).TrueForAll(found => found.StaysWithin(key));
}

using SyncEngine.Configuration;
using SyncEngine.Postgres;
using SyncEngine.Sql.Statements;
using SyncEngine.Sqlite;

namespace SyncEngine.Tests.Unit;

public sealed class SqlTokenizerTests
{
    [Theory]
    [InlineData("a -- it's\nb", "Word:a Comment:-- it's Word:b")]
    [InlineData("a /* ' */ b /* open", "Word:a Comment:/* ' */ Word:b Comment:/* open")]
    [InlineData("'it''s -- no comment'", "Literal:it's -- no comment")]
    [InlineData(@"'a\' b", @"Literal:a\ Word:b")]
    [InlineData(@"E'a\'b' c", @"Literal:a\'b Word:c")]
    [InlineData(@"like'a\' b", @"Word:like Literal:a\ Word:b")]
    [InlineData("$$it's$$ $fn$ $$ $fn$", "Literal:it's Literal: $$ ")]
    [InlineData("$1 a$b$ c", "Symbol:$ Word:1 Word:a$b$ Word:c")]
    [InlineData("q'[it's]' Nq'!a'b!' q'Xa'bX'", "Literal:it's Literal:a'b Literal:a'b")]
    [InlineData("\"a \"\"b\"\" --\" `c`", "QuotedName:a \"b\" -- QuotedName:c")]
    [InlineData("order# a#>b größe", "Word:order# Word:a Symbol:# Symbol:> Word:b Word:größe")]
    [InlineData("%(id)s %% :id", "Parameter:id Symbol:%% Parameter:id")]
    [InlineData("a::int b[1:n]", "Word:a Symbol:: Symbol:: Word:int Word:b Symbol:[ Word:1 Symbol:: Word:n Symbol:]")]
    [InlineData("'open", "Symbol:' Word:open")]
    public void Each_form_is_one_token(string sql, string expected) =>
        Assert.Equal(
            expected,
            string.Join(
                ' ',
                from token in SqlTokenizer.Read(sql, nestsComments: false)
                where token.Kind != SqlTokenKind.Space
                select $"{token.Kind}:{token.Value}"
            )
        );

    [Theory]
    [InlineData(true, "d")]
    [InlineData(false, "c*/d")]
    public void Comments_nest_only_where_the_database_nests_them(bool nests, string code) =>
        Assert.Equal(
            code,
            string.Concat(TokenSequence.Parse("/* a /* b */ c */ d", nests).Tokens.Select(token => token.Text))
        );

    [Theory]
    [InlineData("select 1; -- done", "select 1")]
    [InlineData("select ';', $$;$$, q'[;']' /* kept */ from t\n/\n", "select ';', $$;$$, q'[;']' /* kept */ from t")]
    [InlineData(
        "where a\u00A0like 'x%%\u00A0' and b = %(id)s and c = ':id'",
        "where a like 'x%\u00A0' and b = <id> and c = ':id'"
    )]
    [InlineData("where a > :incremental_dt and b = :other", "where a > <incremental_dt> and b = :other")]
    [InlineData("select 1; select 2", null)]
    [InlineData("-- nothing", null)]
    public void A_users_sql_is_sent_as_it_was_written(string sql, string? sent) =>
        Assert.Equal(
            sent,
            UserSql
                .Parse(new(sql, new Place("")), isFragment: true, new PostgresDialect(), new())
                ?.Render(name => $"<{name}>")
        );

    [Theory]
    [InlineData("select * from t order by a", true)]
    [InlineData("select 'order', \"order\", rank() over (order by a) from t -- order", false)]
    public void Only_an_outer_order_by_orders_a_query(string sql, bool isOrdered) =>
        Assert.Equal(isOrdered, UserSql.Parse(new(sql, new Place("")), false, new SqliteDialect(), new()).IsOrdered);

    [Fact]
    public void Any_text_is_spelled_again_by_its_tokens_and_can_be_analysed()
    {
        string[] pieces =
        [
            .. "' '' \" ` e' q' [ ] $$ $a$ -- /* */ ( ( ) ) , . * = ; : %( )s \\ 1 a b".Split(' '),
            .. "select from where join on as over partition by window distinct limit offset union exists and".Split(
                ' '
            ),
        ];
        var random = new Random(1);
        for (int i = 0; i < 20_000; i++)
        {
            string sql = string.Concat(
                random.GetItems(pieces, random.Next(25)).Select(piece => piece + (random.Next(4) == 0 ? "" : " "))
            );
            Assert.Equal(sql, string.Concat(SqlTokenizer.Read(sql, true).Select(token => token.Text)));
            Exception error = Record.Exception(() => Analyse(TokenSequence.Parse(sql)));
            Assert.True(error is null, $"{sql}\n{error}");
        }

        static object Analyse(TokenSequence code) =>
            (
                CrossRowClauseFinder.Find(code),
                CrossRowClauseFinder.HasWindowOrFinalLimit(code),
                ClockFinder.Find(code),
                SqlText.TableUsesIn(code),
                SqlText.EqualitiesIn(code).Count(),
                SqlText.TablesWrittenIn(code).Count()
            );
    }
}

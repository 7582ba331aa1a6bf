using SyncEngine.Catalog;
using SyncEngine.Configuration;
using SyncEngine.Domains;
using SyncEngine.Postgres;
using SyncEngine.Sources;
using SyncEngine.Sql.Source;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

public sealed class JoinPathTests
{
    private static readonly PostgresDialect Dialect = new();
    private static readonly Column Id = new("id", ColumnType.Integer);
    private static readonly Column PostId = new("post_id", ColumnType.Integer);
    private static readonly Column CommentId = new("comment_id", ColumnType.Integer);

    /// <summary>The path from a post to its own key.</summary>
    private static readonly JoinPath Posts = new([], [Id]);

    [Theory]
    [InlineData(nameof(ValueKind.Integer), 0)]
    [InlineData(nameof(ValueKind.Uuid), 0)]
    [InlineData(nameof(ValueKind.Text), 1)]
    [InlineData(nameof(ValueKind.Decimal), 1)]
    public void A_link_to_the_key_needs_no_join_if_equal_values_have_one_text(string kind, int joins)
    {
        var type = new ColumnType(Enum.Parse<ValueKind>(kind), kind);
        (Column key, Column link) = (new("id", type), new("post_id", type));
        JoinPath path = new JoinPath([], [key]).After(new([link], Table("posts"), [key]));

        Assert.Equal(joins, path.Steps.Count);
        Assert.Equal([link], path.Start);
    }

    [Fact]
    public void A_grandchilds_stamps_lead_to_keys_in_one_statement()
    {
        JoinPath path = Posts
            .After(new([PostId], Table("posts"), [Id]))
            .After(new([CommentId], Table("comments"), [Id]));
        EntryQuery reactions = Table("reactions") with { Stamp = new("at", ColumnType.Instant) { IsNullable = false } };

        string sql = path.FromChanges(reactions, new(ChangeWindow.Beginning, TimeSpan.Zero)).Text;

        Assert.StartsWith(
            """select distinct h0."post_id" from (select q."comment_id" from reactions q where q."at" >= """,
            sql
        );
        Assert.EndsWith(""") s join comments h0 on s."comment_id" = h0."id" """.TrimEnd(), sql);
    }

    [Fact]
    public void Each_join_starts_from_the_one_before()
    {
        JoinPath path = Posts
            .Through(new([PostId], Table("posts"), [Id]))
            .Through(new([CommentId], Table("comments"), [Id]));

        string sql = path.FromValues(
            Dialect,
            [
                [1L],
                [2L],
            ],
            numbered: true
        ).Text;

        Assert.StartsWith("""select distinct h1."id", k.n from """, sql);
        Assert.EndsWith(
            """ k join comments h0 on k.k0 = h0."id" join posts h1 on h0."post_id" = h1."id" """.TrimEnd(),
            sql
        );
    }

    [Fact]
    public void A_query_gets_the_keys_as_a_condition_unless_it_is_fenced()
    {
        JoinPath path = Posts.Through(new([PostId], Table("posts") with { Table = null }, [Id]));

        string plain = path.FromValues(
            Dialect,
            [
                [1L],
            ],
            numbered: false
        ).Text;
        string fenced = (path with { IsFenced = true })
            .FromValues(
                Dialect,
                [
                    [1L],
                ],
                numbered: false
            )
            .Text;

        Assert.Contains(""" where h0."id" = any(""", plain);
        Assert.DoesNotContain(" where ", fenced);
        Assert.Contains(Dialect.Fence(EntryQuery.Wrap("select * from posts")), fenced);
    }

    private static EntryQuery Table(string name) =>
        new(Dialect, new(name, QueryType.Extract, new Place("")), $"select * from {name}")
        {
            Table = new TableInfo(null, name, name, []),
        };
}

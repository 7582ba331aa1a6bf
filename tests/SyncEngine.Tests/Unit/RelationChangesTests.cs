using SyncEngine.Binding;
using SyncEngine.Catalog;

namespace SyncEngine.Tests.Unit;

public sealed class RelationChangesTests
{
    [Theory]
    [InlineData("s.a s.b", "s.a s.b", "")]
    [InlineData("s.a s.b", "s.b s.a", "s.b s.a")]
    [InlineData("s.a s.b", "s.c s.a", "s.a")]
    [InlineData("s.a s.b", "s.c s.b", "")]
    [InlineData("s.a s.b", "s.B s.A", "s.B s.A")]
    [InlineData("s.a s.A", "s.a s.A", "")]
    [InlineData("s.a=a t.a", "s.a t.a=a", "t.a")]
    // A binding that was stored before unqualified names were has none.
    [InlineData("s.a t.a", "s.a t.a=a", "")]
    public void A_relation_has_changed_if_it_has_taken_the_name_of_another(string was, string now, string changed)
    {
        Assert.Equal(changed, Compare(Parse(was), Parse(now)));

        static IEnumerable<Relation> Parse(string names) =>
            names
                .Split(' ')
                .Select(name => name.Split('='))
                .Select(
                    (parts, id) => new Relation($"{id}", parts[0]) { UnqualifiedName = parts.ElementAtOrDefault(1) }
                );
    }

    [Theory]
    [InlineData("a,b,c", "a,c,b", true)]
    [InlineData("a,b,c", "a,old,b", true)]
    [InlineData("a,b,c", "a,c,b,d", true)]
    [InlineData("a,b", "a,,b", true)]
    [InlineData("a,b,c", "a,c", false)]
    [InlineData("a,b,c", "a,,c", false)]
    [InlineData("a,b,c", "a,b,renamed,added", false)]
    [InlineData(null, "a,b", false)]
    public void A_relation_has_changed_if_a_column_has_taken_the_name_of_another(
        string? was,
        string now,
        bool isChanged
    )
    {
        var table = new Relation("1", "t");
        Assert.Equal(
            isChanged ? "t" : "",
            Compare([table with { ColumnOrder = was?.Split(',') }], [table with { ColumnOrder = now.Split(',') }])
        );
    }

    private static string Compare(IEnumerable<Relation> was, IEnumerable<Relation> now)
    {
        var origin = new ServerIdentity("server", "");
        return string.Join(
            ' ',
            new RelationChanges(new(origin, [.. was]), new(origin, [.. now]), []).Changed.Select(relation =>
                relation.Name
            )
        );
    }
}

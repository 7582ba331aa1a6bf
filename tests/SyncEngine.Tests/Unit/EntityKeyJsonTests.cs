using SyncEngine.Keys;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

public sealed class EntityKeyJsonTests
{
    private static readonly KeySchema Order = new([new("order_id", ColumnType.Integer)]);
    private static readonly KeySchema Line = new([new("shop", ColumnType.Text), new("line", ColumnType.Integer)]);

    /// <summary>The error table stores these texts, so they must not change.</summary>
    [Theory]
    [InlineData("7", null, """{"order_id": 7}""")]
    [InlineData("7", "orders", """{"order_id": 7, "$table": "orders"}""")]
    [InlineData("007", null, """{"$key": "007"}""")]
    public void A_key_is_stored_as_JSON_and_read_back(string key, string? table, string id)
    {
        Assert.Equal(id, EntityKeyJson.Format(Order, new(key), table));
        Assert.Equal(new Key(key), EntityKeyJson.Match(Order, EntityKeyJson.Parse(id), table));
    }

    [Fact]
    public void A_composite_key_names_each_column() =>
        Assert.Equal("""{"shop": "a|b", "line": 2}""", EntityKeyJson.Format(Line, new(@"a\|b|2"), null));

    [Theory]
    [InlineData("""{"ORDER_ID": "7", "note": "x"}""", "7")]
    [InlineData("""{"order_id": 7, "$table": "ORDERS"}""", "7")]
    [InlineData("""{"order_id": 7, "$table": "lines"}""", null)]
    [InlineData("""{"order_id": null}""", null)]
    [InlineData("""{"id": 7}""", null)]
    public void An_id_gives_a_key_only_if_it_has_the_columns_and_is_for_this_table(string id, string? key) =>
        Assert.Equal(key, EntityKeyJson.Match(Order, EntityKeyJson.Parse(id), "orders")?.Text);

    [Theory]
    [InlineData("{'seedlot_number': '63040'}", "63040")]
    [InlineData("{'a': \"o'k, \\\\ \\xe9\", 'b': -7}", "o'k, \\ é|-7")]
    [InlineData(
        "{'a': Decimal('1.50'), 'b': np.int64(7), 'c': datetime.date(2024, 1, 31)}",
        "1.50|7|2024-01-31T00:00:00.000000"
    )]
    [InlineData("63040", null)]
    [InlineData("{broken", null)]
    public void Pythons_spelling_of_a_key_is_read(string id, string? parts) =>
        Assert.Equal(parts, EntityKeyJson.Parse(id) is { } parsed ? string.Join('|', parsed.Values) : null);

    [Theory]
    [InlineData("""{"order_id": 7}""", "7", true)]
    [InlineData("""{"order_id": 7}""", "70", false)]
    [InlineData("""{"order_id": 7, "$table": "orders"}""", "7", true)]
    [InlineData("""{"order_id": 7}""", "7..10", true)]
    [InlineData("""{"order_id": 10}""", "7..10", true)]
    [InlineData("""{"order_id": 70}""", "7..10", false)]
    [InlineData("""{"order_id": 7}""", "a..z", false)]
    [InlineData("""{"shop": "a", "line": 2}""", "a|2", true)]
    [InlineData("""{"shop": "a", "line": 2}""", """{"shop": "a"}""", true)]
    [InlineData("""{"shop": "a", "line": 2}""", """{"shop": "b"}""", false)]
    [InlineData("""{"shop": "a", "line": 2}""", "{}", false)]
    [InlineData("not an id", "not an id", true)]
    public void A_selector_is_a_key_a_range_or_part_of_an_id(string id, string selector, bool isSelected) =>
        Assert.Equal(isSelected, EntityKeyJson.IsSelected(id, [selector]));

    [Fact]
    public void No_list_of_selectors_selects_every_id_and_an_empty_list_selects_none()
    {
        Assert.True(EntityKeyJson.IsSelected("""{"order_id": 7}""", null));
        Assert.False(EntityKeyJson.IsSelected("""{"order_id": 7}""", []));
    }
}

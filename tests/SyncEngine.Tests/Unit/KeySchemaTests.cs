using SyncEngine.Keys;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

public sealed class KeySchemaTests
{
    [Theory]
    [InlineData("bigint", "007", "7")]
    [InlineData("bigint", "-3", "-3")]
    [InlineData("bigint", "7.0", "7")]
    [InlineData("bigint", "7.5", null)]
    [InlineData("bigint", "seven", null)]
    [InlineData("bigint", "9223372036854775808", null)]
    [InlineData("numeric", "1.500", "1.5")]
    [InlineData("numeric", "1e3", "1000")]
    [InlineData("text", "007", "007")]
    [InlineData("text", @"a|b\", @"a|b\")]
    [InlineData("char(5)", "ab   ", "ab")]
    [InlineData("boolean", "T", "true")]
    [InlineData("uuid", "A0EEBC999C0B4EF8BB6D6BB9BD380A11", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11")]
    [InlineData("bytea", @"\x0102", "AQI=")]
    [InlineData("date", "2024-01-31 00:00", "2024-01-31")]
    [InlineData("timestamptz", "2024-01-31 09:00+01", "2024-01-31T08:00:00Z")]
    [InlineData("bigint[]", "[1, null, 2]", "[1,null,2]")]
    public void A_typed_key_gets_its_canonical_text(string type, string typed, string? canonical) =>
        Assert.Equal(canonical, SchemaOf(type).Parse(typed)?.Text);

    [Theory]
    [InlineData("numeric(3,1)", "12345.678")]
    [InlineData("varchar(2)", "abcdef")]
    [InlineData("smallint", "100000")]
    public void A_key_that_is_wider_than_its_column_is_neither_rounded_nor_refused(string type, string text) =>
        Assert.Equal(text, SchemaOf(type).Parse(text)?.Text);

    [Fact]
    public void Equal_numbers_of_different_types_give_one_key() =>
        Assert.All<object>([7L, 7, (short)7, 7.00m, 7d, "7"], value =>
            Assert.Equal(new Key("7"), SchemaOf("bigint").Of([value]))
        );

    [Fact]
    public void A_composite_key_escapes_its_separator()
    {
        KeySchema schema = SchemaOf("text", "bigint");

        Assert.Equal(new Key(@"a\|b\\|7"), schema.Of([@"a|b\", 7L]));
        Assert.Equal([@"a|b\", 7L], schema.Values(new(@"a\|b\\|7")));
    }

    [Fact]
    public void A_row_with_a_NULL_in_its_key_has_no_key()
    {
        Assert.Null(SchemaOf("bigint").Of([null]));
        Assert.Null(SchemaOf("text", "bigint").Of(["a", null]));
    }

    [Theory]
    [InlineData("a")]
    [InlineData("a|7|b")]
    [InlineData("a|b")]
    public void Text_with_the_wrong_parts_is_no_composite_key(string text) =>
        Assert.Null(SchemaOf("text", "bigint").Parse(text));

    /// <summary>Otherwise a foreign document with the id <c>007</c> would be taken for the entity 7.</summary>
    [Theory]
    [InlineData("007")]
    [InlineData("+7")]
    [InlineData("7 ")]
    [InlineData("7\0")]
    [InlineData("")]
    public void A_stored_key_that_is_not_canonical_has_no_values(string text) =>
        Assert.Null(SchemaOf("bigint").Values(new(text)));

    private static KeySchema SchemaOf(params string[] types) =>
        new([.. types.Select((type, i) => new Column($"c{i}", TestTypes.Parse(type)))]);
}

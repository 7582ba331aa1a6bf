using SyncEngine.Faults;
using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

public sealed class ValueCoercionTests
{
    [Theory]
    [InlineData("numeric", "7.00", "integer", "7")]
    [InlineData("bigint", "2147483647", "integer", "2147483647")]
    [InlineData("bigint", "-32768", "smallint", "-32768")]
    [InlineData("boolean", "true", "integer", "1")]
    [InlineData("integer", "0", "boolean", "false")]
    [InlineData("numeric", "1.005", "numeric(5,2)", "1.01")]
    [InlineData("numeric", "-1.005", "numeric(5,2)", "-1.01")]
    [InlineData("numeric", "999.994", "numeric(5,2)", "999.99")]
    [InlineData("numeric", "1250", "numeric(5,-2)", "1300")]
    [InlineData("text", "1234567890123456789012345678901234.5", "numeric", "1234567890123456789012345678901234.5")]
    [InlineData("float8", "0.1", "numeric", "0.1")]
    [InlineData("float8", "NaN", "numeric", "NaN")]
    [InlineData("numeric", "0.1", "float8", "0.1")]
    [InlineData("float8", "0.5", "real", "0.5")]
    [InlineData("text", "😀😀😀", "varchar(3)", "😀😀😀")]
    [InlineData("char(5)", "ab   ", "varchar(2)", "ab")]
    [InlineData("text", "abc  ", "char(3)", "abc")]
    [InlineData("timestamp", "2024-01-31 00:00", "date", "2024-01-31")]
    [InlineData("timestamptz", "2024-01-31 08:00:00.5Z", "timestamp(0)", "2024-01-31T08:00:01")]
    [InlineData("text", "infinity", "date", "infinity")]
    [InlineData("text", "08:30", "time", "08:30:00")]
    [InlineData("time", "23:59:59.6", "time(0)", "24:00:00")]
    [InlineData("text", "24:00:00", "time", "24:00:00")]
    [InlineData("uuid", "00010203-0405-0607-0809-0a0b0c0d0e0f", "bytea", "AAECAwQFBgcICQoLDA0ODw==")]
    [InlineData("text", """{"b":1,  "a":2}""", "json", """{"b":1,  "a":2}""")]
    public void A_value_that_fits_is_converted(string from, string value, string to, string expected) =>
        Assert.Equal(expected, ValueText.Format(Convert(from, value, to)));

    [Theory]
    [InlineData("numeric", "1.5", "integer")]
    [InlineData("bigint", "2147483648", "integer")]
    [InlineData("bigint", "-32769", "smallint")]
    [InlineData("numeric", "9223372036854775808", "bigint")]
    [InlineData("integer", "2", "boolean")]
    [InlineData("numeric", "999.995", "numeric(5,2)")]
    [InlineData("text", "1e999999999", "numeric")]
    [InlineData("numeric", "0.12345678901234567891", "float8")]
    [InlineData("bigint", "9007199254740993", "float8")]
    [InlineData("float8", "0.123456789012", "real")]
    [InlineData("float8", "NaN", "integer")]
    [InlineData("text", "abcd", "varchar(3)")]
    [InlineData("text", "abc  ", "varchar(3)")]
    [InlineData("text", "", "integer")]
    [InlineData("text", "", "date")]
    [InlineData("text", "01/02/2024", "date")]
    [InlineData("text", "now", "timestamptz")]
    [InlineData("timestamp", "2024-01-31 08:00", "date")]
    [InlineData("text", "8 pm", "time")]
    [InlineData("integer", "8", "time")]
    [InlineData("text", "not-a-uuid", "uuid")]
    [InlineData("text", "{", "json")]
    public void A_value_that_would_lose_data_fails_its_entity(string from, string value, string to)
    {
        (ColumnType source, ColumnType target) = (TestTypes.Parse(from), TestTypes.Parse(to));
        object read = Read(source, value);

        SyncException error = Assert.Throws<SyncException>(() =>
            ValueCoercion.Convert(read, source, target, TimeZonePair.Utc)
        );

        Assert.Equal(Fault.Data, error.Fault);
    }

    [Fact]
    public void The_message_names_the_type_and_only_the_detail_quotes_the_value()
    {
        SyncException error = Assert.Throws<SyncException>(() => Convert("text", "hunter2", "varchar(3)"));

        Assert.Equal("varchar(3) cannot hold 7 characters", error.Message);
        Assert.Equal(": \"hunter2\"", error.Detail);
    }

    [Theory]
    [InlineData("timestamp", "2024-01-31 00:00", "timestamptz", "2024-01-31T08:00:00Z")]
    [InlineData("timestamptz", "2024-01-31 00:00Z", "timestamp", "2024-01-31T02:00:00")]
    [InlineData("timestamp", "2024-01-31 00:00", "timestamp", "2024-01-31T00:00:00")]
    [InlineData("timestamptz", "2024-01-30 22:00Z", "date", "2024-01-31")]
    public void A_time_with_no_zone_is_in_the_zone_of_its_own_side(
        string from,
        string value,
        string to,
        string expected
    )
    {
        var zones = new TimeZonePair(Source: ZoneOf(-8), Target: ZoneOf(2));

        Assert.Equal(expected, ValueText.Format(Convert(from, value, to, zones)));

        static TimeZoneInfo ZoneOf(int hours) =>
            TimeZoneInfo.CreateCustomTimeZone("test", TimeSpan.FromHours(hours), "", "");
    }

    [Fact]
    public void An_array_is_converted_item_by_item()
    {
        Assert.Equal(new object[] { 1L, null, 2L }, ToIntegers("1", null, "2"));
        Assert.Throws<SyncException>(() => ToIntegers("1", "two"));

        static object ToIntegers(params object[] items) =>
            ValueCoercion.Convert(items, TestTypes.Parse("text[]"), TestTypes.Parse("bigint[]"), TimeZonePair.Utc);
    }

    [Fact]
    public void Half_of_a_surrogate_pair_is_refused_and_not_replaced() =>
        Assert.Throws<SyncException>(() =>
            ValueCoercion.Convert("a\uD83D", ColumnType.Text, ColumnType.Text, TimeZonePair.Utc)
        );

    [Theory]
    [InlineData("text", "date", true)]
    [InlineData("date", "text", true)]
    [InlineData("boolean", "numeric", true)]
    [InlineData("date", "timestamptz", true)]
    [InlineData("uuid", "bytea", true)]
    [InlineData("integer", "date", false)]
    [InlineData("time", "timestamp", false)]
    [InlineData("integer[]", "integer", false)]
    public void Only_related_types_can_convert(string from, string to, bool isPossible) =>
        Assert.Equal(isPossible, ValueCoercion.IsPossible(TestTypes.Parse(from), TestTypes.Parse(to)));

    /// <summary>The value that a driver would yield for this text in a column of this type.</summary>
    private static object Read(ColumnType type, string text) =>
        type.Kind == ValueKind.Text ? text : ValueCoercion.Convert(text, ColumnType.Text, type, TimeZonePair.Utc);

    private static object Convert(string from, string text, string to, TimeZonePair? zones = null)
    {
        ColumnType source = TestTypes.Parse(from);
        return ValueCoercion.Convert(Read(source, text), source, TestTypes.Parse(to), zones ?? TimeZonePair.Utc);
    }
}

using SyncEngine.Values;

namespace SyncEngine.Tests.Unit;

public sealed class TypeWideningTests
{
    [Theory]
    [InlineData("smallint", "integer", "integer")]
    [InlineData("integer", "bigint", "bigint")]
    [InlineData("integer", "numeric(5,2)", "numeric(12,2)")]
    [InlineData("numeric(5,2)", "bigint", "numeric(21,2)")]
    [InlineData("numeric(10,2)", "numeric(6,4)", "numeric(12,4)")]
    [InlineData("numeric(10,2)", "numeric", "numeric")]
    [InlineData("real", "float8", "float8")]
    [InlineData("varchar(10)", "varchar(20)", "varchar(20)")]
    [InlineData("varchar(10)", "text", "text")]
    [InlineData("char(10)", "varchar(5)", "text")]
    [InlineData("integer", "varchar(5)", "text")]
    [InlineData("date", "timestamptz", "timestamptz")]
    [InlineData("integer[]", "numeric(5,2)[]", "numeric(12,2)[]")]
    public void The_wider_type_holds_the_values_of_both(string existing, string wanted, string expected) =>
        Assert.Equal(
            SizeOf(TestTypes.Parse(expected)),
            SizeOf(TypeWidening.Of(TestTypes.Parse(existing), TestTypes.Parse(wanted)))
        );

    [Theory]
    [InlineData("bigint", "integer")]
    [InlineData("integer", "numeric(9,0)")]
    [InlineData("numeric", "numeric(38,10)")]
    [InlineData("numeric(12,4)", "numeric(10,2)")]
    [InlineData("float8", "real")]
    [InlineData("varchar(20)", "varchar(20)")]
    [InlineData("text", "varchar(20)")]
    [InlineData("timestamp", "date")]
    [InlineData("any", "text")]
    [InlineData("bigint[]", "integer[]")]
    public void A_type_that_is_wide_enough_is_never_narrowed(string existing, string wanted) =>
        Assert.Null(TypeWidening.Of(TestTypes.Parse(existing), TestTypes.Parse(wanted)));

    [Theory]
    [InlineData("integer", "date")]
    [InlineData("integer", "float8")]
    [InlineData("uuid", "bigint")]
    public void A_type_of_another_family_is_left_alone(string existing, string wanted) =>
        Assert.Null(TypeWidening.Of(TestTypes.Parse(existing), TestTypes.Parse(wanted)));

    [Theory]
    [InlineData("json", "jsonb", true)]
    [InlineData("jsonb", "json", false)]
    [InlineData("text", "uuid", true)]
    [InlineData("char(5)", "varchar(5)", false)]
    [InlineData("bigint", "numeric(9,0)", true)]
    [InlineData("bigint", "numeric(9,2)", false)]
    [InlineData("float8", "real", true)]
    [InlineData("float8", "numeric", false)]
    [InlineData("timestamp", "timestamptz", false)]
    [InlineData("jsonb[]", "json[]", false)]
    public void Some_types_would_change_the_values_of_others(string existing, string wanted, bool isUnchanged) =>
        Assert.Equal(isUnchanged, TypeWidening.Keeps(TestTypes.Parse(existing), TestTypes.Parse(wanted)));

    private static string SizeOf(ColumnType? type) =>
        type is null ? "" : $"{type.Kind} {type.Length} {type.Precision} {type.Scale} {SizeOf(type.Element)}";
}

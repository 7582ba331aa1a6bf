using SyncEngine.Sql.Source;

namespace SyncEngine.Tests.Unit;

public sealed class VolatileCallsTests
{
    [Theory]
    [InlineData("date", false)]
    [InlineData("format_type", false)]
    [InlineData("date_part", false)]
    [InlineData("current_schema", false)]
    [InlineData("json_build_object", false)]
    [InlineData("jsonb_to_recordset", false)]
    [InlineData("jsonb_path_query_tz", false)]
    [InlineData("nextval", true)]
    [InlineData("dblink", true)]
    public void A_built_in_function_is_harmless_if_it_depends_only_on_settings(string name, bool isVolatile) =>
        Assert.Equal(isVolatile ? name : null, VolatileCalls.Find([(name, 1)], [new(name, 1, 1, null)]));

    [Theory]
    [InlineData(0, null)]
    [InlineData(1, "rate")]
    [InlineData(2, "rate")]
    [InlineData(3, null)]
    public void Only_an_overload_that_takes_so_many_arguments_counts(int arguments, string? found) =>
        Assert.Equal(found, VolatileCalls.Find([("rate", arguments)], [new("rate", 1, 2, null)]));
}

using SyncEngine.Catalog;
using SyncEngine.Discovery;
using SyncEngine.Sql.Target.Comparing;

namespace SyncEngine.Tests.Unit;

public sealed class DiscoveryRuleTests
{
    [Theory]
    [InlineData("users", "tenant_1", "Users", true)]
    [InlineData("public.users", "tenant_1", "users", false)]
    [InlineData("tenant_*.tmp_*", "tenant_1", "tmp_", true)]
    [InlineData("tmp_*", "public", "tmpx", false)]
    [InlineData("a?*", "public", "ab", false)]
    [InlineData("\"a.b\"", "public", "a.b", true)]
    [InlineData("main.users", null, "users", true)]
    public void Only_the_asterisk_is_special_in_a_pattern(string pattern, string? schema, string name, bool matches) =>
        Assert.Equal(matches, TablePattern.Matches(pattern, new TableName(schema, name)));

    [Theory]
    [InlineData(true, false, false, "Rename")]
    [InlineData(true, true, false, "Blocked")]
    [InlineData(false, true, true, "Blocked")]
    [InlineData(false, true, false, "None")]
    [InlineData(false, false, true, "None")]
    public void A_copy_never_takes_the_name_of_another(bool hasFormer, bool hasWanted, bool isClaimed, string step) =>
        Assert.Equal(step, TargetNames.StepFor(hasFormer, hasWanted, isClaimed).ToString());

    [Fact]
    public void The_digest_of_rows_ignores_their_order_and_nothing_else()
    {
        Assert.Equal(Of([1L, "a"], [2L, null]), Of([2L, null], [1L, "a"]));
        RowSetDigest[] others =
        [
            Of([1L, "a"], [1L, "a"], [2L, "b"]),
            Of([1L, "a"], [2L, "b"], [2L, "b"]),
            Of([1L, "b"], [2L, "a"]),
            Of([1L, "a"], [2L, "b"]),
            Of(["1", "a"], [2L, "b"]),
            Of(["ab", ""]),
            Of(["a", "b"]),
            Of(["ab", null]),
        ];
        Assert.Distinct(others);

        static RowSetDigest Of(params object[][] rows) =>
            rows.Aggregate(default(RowSetDigest), (digest, row) => digest.With(row));
    }
}

namespace SyncEngine.Tests.Guarantees;

/// <summary>Numbers and UUIDs are spelled out in a statement, and their rows are matched to them by their bits.</summary>
public sealed class ScatteredKeyTests
{
    [Theory]
    [InlineData("int2", "-32768, -7, 0, 300, 32767")]
    [InlineData("int8", "-9223372036854775808, -1, 0, 4294967296, 9223372036854775807")]
    [InlineData("int8", "-9223372036854775808, -9223372036854775807, -9223372036854775806")]
    [InlineData(
        "uuid",
        "'00000000-0000-0000-0000-000000000000', '00000000-0000-0000-0000-00000000000a', '80000000-0000-0000-0000-000000000000', 'ffffffff-ffff-ffff-ffff-ffffffffffff'"
    )]
    public async Task Keys_at_the_ends_of_their_type_are_loaded_changed_and_deleted(string type, string keys)
    {
        string table = $"create domain key as {type}; create table t (id key primary key, v text)";
        using var mirror = new Mirror(
            "postgres",
            $"{table}; insert into t select unnest(array[{keys}]::{type}[]), 'new'",
            table,
            "t"
        );
        await mirror.AssertLoads();

        mirror.Source.Execute(
            "update t set v = id::text; delete from t where id = (select id from t order by id limit 1)"
        );
        await mirror.AssertLoads();
        await mirror.Box.Verify();
    }
}

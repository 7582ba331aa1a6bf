using System.Text;
using SyncEngine.Postgres;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using static SyncEngine.Tests.Oracle.OracleStatements;

namespace SyncEngine.Tests.Unit;

public sealed class OracleNameTests
{
    [Theory]
    [InlineData("x")]
    [InlineData("é")]
    [InlineData("森")]
    [InlineData("🌲")]
    public void A_generated_name_fits_its_dialect_in_bytes_and_differs_for_each_stem(string letter)
    {
        foreach (
            (SqlDialect dialect, int limit) in new (SqlDialect, int)[] { (Dialect, 128), (new PostgresDialect(), 63) }
        )
        {
            string[] names =
            [
                .. Enumerable
                    .Range(1, 130)
                    .Select(count =>
                        GeneratedNames.Of(dialect, string.Concat(Enumerable.Repeat(letter, count)), "_entity")
                    ),
            ];

            Assert.Equal($"{letter}_entity", names[0]);
            Assert.Distinct(names);
            Assert.All(names, name =>
                Assert.InRange(new UTF8Encoding(false, throwOnInvalidBytes: true).GetByteCount(name), 1, limit)
            );
        }
    }

    [Fact]
    public void An_index_is_created_in_its_tables_schema_under_a_name_that_is_free()
    {
        string CreateIndex(params string[] taken) =>
            SourceTypes.DdlOf(Dialect, ColumnType.Integer, keyColumns: 1).Create(new("the", "lots"), taken).Last();

        Assert.Equal("""create index "THE"."LOTS_ENTITY" on "THE"."LOTS" ("FINDER")""", CreateIndex());
        Assert.Matches("""^create index "THE"."LOTS_[0-9A-F]{8}_ENTITY" on""", CreateIndex("LOTS_ENTITY"));
    }
}

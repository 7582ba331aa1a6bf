using Oracle.ManagedDataAccess.Types;
using SyncEngine.Faults;
using SyncEngine.Keys;
using SyncEngine.Oracle;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using static SyncEngine.Tests.Oracle.OracleStatements;

namespace SyncEngine.Tests.Unit;

/// <summary>The times that Oracle holds and .NET does not, on their way back to Oracle.</summary>
public sealed class OracleTimeTextTests
{
    [Theory]
    [InlineData("DATE", null, "1500-02-29T01:02:03.000000000")]
    [InlineData("DATE", null, "0044-03-15T00:00:00.000000000 BC")]
    [InlineData("TIMESTAMP(9)", 9, "2024-01-31T08:00:00.123456789")]
    [InlineData("TIMESTAMP(9) WITH TIME ZONE", 9, "2024-01-31T08:00:00.123456789Z")]
    public void A_key_that_travels_as_text_is_looked_up_as_the_time_that_it_was(
        string dataType,
        int? scale,
        string text
    )
    {
        var column = new Column("AT", OracleTypes.Of(dataType, scale: scale));
        var shape = new KeySchema([column]);

        var lookups = new KeyedQuery(Dialect, Table.Sql, [column], [column]).Plan([
            shape.Values(shape.Of([text]).Value),
        ]);

        object sent = OracleValues.Parameter("p1", Assert.Single(lookups).Statement.Binds.Single()).Value;
        Assert.Equal(
            text,
            sent switch
            {
                OracleDate date => OracleValues.Time(date),
                OracleTimeStampTZ instant => OracleValues.Time(
                    instant.ToUniversalTime().ToOracleTimeStamp(),
                    DateTimeKind.Utc
                ),
                _ => OracleValues.Time((OracleTimeStamp)sent, DateTimeKind.Unspecified),
            }
        );
    }

    [Fact]
    public void An_array_with_such_a_time_is_all_of_one_type()
    {
        object?[] values = [new DateTime(2024, 1, 31), null, "1500-02-29T00:00:00.000000000"];

        object[] sent = (object[])OracleValues.ArrayParameter("p1", Day.Type, values).Value;

        Assert.Equal([new OracleDate(2024, 1, 31), DBNull.Value, new OracleDate(1500, 2, 29)], sent);
    }

    [Theory]
    [InlineData("DATE", null, "1900-02-29T00:00:00.000000000")]
    [InlineData("DATE", null, "1500-02-29T00:00:00.500000000")]
    [InlineData("TIMESTAMP(6)", 6, "2024-01-31T08:00:00.123456789")]
    [InlineData("TIMESTAMP(9)", 9, "2024-01-31T08:00:00.123456789Z")]
    public void A_time_that_its_column_cannot_hold_exactly_is_refused(string dataType, int? scale, string text) =>
        Assert.Equal(
            Fault.Data,
            Assert
                .Throws<SyncException>(() => Dialect.Values.ToStoredForm(text, OracleTypes.Of(dataType, scale: scale)))
                .Fault
        );
}

using Oracle.ManagedDataAccess.Client;
using SyncEngine.Oracle;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using static SyncEngine.Tests.Unit.OracleDriverTests;
using OracleDatabase = SyncEngine.Oracle.OracleDatabase;

namespace SyncEngine.Tests.Unit;

/// <summary>What the driver may cache and fetch, as its own objects show it with no server.</summary>
public sealed class OracleFetchTests
{
    private const long FiveMegabytes = 5 << 20;

    [Fact]
    public void The_driver_caches_no_column_types_whatever_the_connection_string_asks_for()
    {
        var database = new OracleDatabase(
            "erp",
            Offline.Context,
            new("User Id=sync;Statement Cache Size=50;Self Tuning=true;Metadata Pooling=true"),
            null,
            Offline.Session
        );

        using var connection = new OracleConnection(database.Pooled);
        var settings = new OracleConnectionStringBuilder(connection.ConnectionString);

        Assert.Equal((0, false, false), (settings.StatementCacheSize, settings.SelfTuning, settings.MetadataPooling));
        Assert.Equal(50, new OracleConnectionStringBuilder(database.Shared.ConnectionString).StatementCacheSize);
    }

    [Theory]
    [InlineData("CLOB", 1)]
    [InlineData("NCLOB", 1)]
    [InlineData("BLOB", 1)]
    [InlineData("XMLTYPE", 1)]
    [InlineData("CLOB", 40)]
    [InlineData("LONG", 1)]
    [InlineData("LONG RAW", 1)]
    [InlineData("JSON", 1)]
    public void One_fetch_of_rows_with_5_MB_values_takes_at_most_20_MB(string type, int columns)
    {
        using var command = (OracleCommand)
            Offline.CreateCommand(new(Offline, new OracleConnection()), Statement.Of("select"));
        bool comesWhole = type is "LONG" or "LONG RAW" or "JSON" || command.InitialLOBFetchSize < 0;
        long bytesPerValue = comesWhole ? FiveMegabytes : command.InitialLOBFetchSize * 4L;
        ColumnType[] types = [.. Enumerable.Repeat(OracleTypes.Of(type), columns)];

        // The driver may count a LOB as no more than its locator.
        long rows = OracleFetchSizes.RowsPerFetch(rowSize: 100 * columns, types);

        Assert.InRange(rows * columns * bytesPerValue, 1, 4 * FiveMegabytes);
    }

    [Theory]
    [InlineData(100, 2000)]
    [InlineData(1 << 20, 8)]
    [InlineData(1 << 30, 1)]
    public void Plain_rows_are_fetched_by_their_declared_width(long rowSize, long rows) =>
        Assert.Equal(rows, OracleFetchSizes.RowsPerFetch(rowSize, [OracleTypes.Of("VARCHAR2", 9)]));
}

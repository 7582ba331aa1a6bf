using System.Reflection;
using Microsoft.Extensions.Logging;
using Oracle.ManagedDataAccess.Client;
using Oracle.ManagedDataAccess.Types;
using Quartz;
using SyncEngine.Faults;
using SyncEngine.Oracle;
using SyncEngine.Server.Scheduling;
using static SyncEngine.Tests.Unit.OracleDriverTests;

namespace SyncEngine.Tests.Unit;

/// <summary>Bad rows, bad SQL, odd indexes and outages, made of the driver's own objects with no server.</summary>
public sealed class OracleFaultTests
{
    [Theory]
    [InlineData("Data", 29275, 22835, 1480, 12713, 1801, 1722, 1846, 1877, 40470)]
    [InlineData("Invalid", 1747, 2000, 3047, 3048, 3049, 3050, 1741, 1756, 1791, 1795, 1821, 30484, 32034)]
    [InlineData("Transient", 25401, 25402, 25403, 25405, 25408, 25409)]
    [InlineData("Fatal", 1653, 1691, 600)]
    public void A_code_has_the_meaning_of_similar_codes(string fault, params int[] codes) =>
        Assert.All(codes, code =>
            Assert.Equal(fault, Offline.Translate(ErrorOf(code, $"ORA-{code:00000}")).Fault.ToString())
        );

    [Theory]
    [InlineData(41, 42)]
    [InlineData(0, null)]
    public void A_syntax_error_has_the_position_that_gives_its_line(int offset, int? position)
    {
        var error = (OracleException)
            Activator.CreateInstance(
                typeof(OracleException),
                BindingFlags.NonPublic | BindingFlags.Instance,
                null,
                [3048, "", "", "ORA-03048: SQL reserved word is not syntactically valid", offset],
                null
            );

        Assert.Equal(position, Offline.Translate(error).Position);
    }

    [Fact]
    public void An_index_on_a_column_with_a_zone_or_in_descending_order_is_one_on_that_column()
    {
        IndexPart Part(string index, string column, int position) => new(index, column, false, false, position);

        List<IndexPart> parts = OracleIndexes.Resolve(
            [
                Part("A", "SYS_NC00005$", 1),
                Part("A", "LOT", 2),
                Part("B", "SYS_NC00006$", 1),
                Part("B", "SYS_NC00007$", 2),
            ],
            [("A", 1, "SYS_EXTRACT_UTC(\"AT\")"), ("B", 2, "\"Day\""), ("B", 1, "UPPER(\"NAME\")")]
        );

        Assert.Equal(
            [("AT", null), ("LOT", null), ("SYS_NC00006$", "UPPER(\"NAME\")"), ("Day", null)],
            parts.Select(part => (part.Column, (string?)part.Expression))
        );
    }

    [Fact]
    public void A_day_that_only_the_Julian_calendar_has_travels_as_text()
    {
        Assert.Equal("1500-02-29T01:02:03.000000000", OracleValues.Time(new OracleDate(1500, 2, 29, 1, 2, 3)));
        Assert.Equal(
            "1100-02-29T00:00:00.000000000Z",
            OracleValues.Time(new(1100, 2, 29, 0, 0, 0, 0), DateTimeKind.Utc)
        );
        Assert.Equal(new DateTime(1600, 2, 29, 1, 2, 3), OracleValues.Time(new OracleDate(1600, 2, 29, 1, 2, 3)));
    }

    [Theory]
    [InlineData(new byte[] { 100, 100, 0, 0, 1, 1, 1 })]
    [InlineData(new byte[] { 120, 120, 2, 30, 1, 1, 1 })]
    public void Stored_bytes_that_are_no_date_fail_their_entity(byte[] stored)
    {
        SyncException error = Assert.Throws<SyncException>(() =>
            OracleValues.RequireTime(() => OracleValues.Time(new OracleDate(stored)), () => "CUT")
        );

        Assert.Equal(Fault.Data, error.Fault);
        Assert.StartsWith("CUT:", error.Message);
    }

    [Theory]
    [InlineData(3113, LogLevel.Debug)]
    [InlineData(12541, LogLevel.Debug)]
    [InlineData(50201, LogLevel.Debug)]
    [InlineData(1033, LogLevel.Debug)]
    [InlineData(16000, LogLevel.Debug)]
    [InlineData(942, LogLevel.Error)]
    [InlineData(1017, LogLevel.Error)]
    public void The_scheduler_logs_an_outage_of_its_store_only_for_debugging(int code, LogLevel expected)
    {
        using var levels = new LevelRecorder();
        using var logging = new QuartzLogFilter(levels, Offline.Shared);
        var error = new JobPersistenceException("Couldn't acquire next trigger", ErrorOf(code, $"ORA-{code:00000}"));

        logging.CreateLogger("Quartz.Core").Log(LogLevel.Error, default, "", error, (text, _) => text);

        Assert.Equal(expected, levels.Last);
    }

    private sealed class LevelRecorder : ILoggerFactory, ILogger
    {
        public LogLevel? Last { get; private set; }

        public ILogger CreateLogger(string categoryName) => this;

        public void AddProvider(ILoggerProvider provider) { }

        public IDisposable BeginScope<TState>(TState state)
            where TState : notnull => this;

        public bool IsEnabled(LogLevel logLevel) => true;

        public void Log<TState>(
            LogLevel logLevel,
            EventId eventId,
            TState state,
            Exception? exception,
            Func<TState, Exception?, string> formatter
        ) => Last = logLevel;

        public void Dispose() { }
    }
}

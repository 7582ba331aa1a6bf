using System.Reflection;
using System.Text.RegularExpressions;
using Oracle.ManagedDataAccess.Client;
using Oracle.ManagedDataAccess.Types;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Faults;
using SyncEngine.Oracle;
using SyncEngine.Sql.Connections;
using SyncEngine.Values;
using static SyncEngine.Tests.Oracle.OracleStatements;
using OracleDatabase = SyncEngine.Oracle.OracleDatabase;

namespace SyncEngine.Tests.Unit;

/// <summary>The Oracle driver's binds and the meaning of its errors, checked on ODP.NET's own objects with no server.</summary>
public sealed class OracleDriverTests
{
    internal static readonly OracleDatabase Offline = new(
        "erp",
        new DriverContext(
            new SyncSettings(new Microsoft.Extensions.Configuration.ConfigurationManager(), "/", ""),
            null,
            TimeProvider.System,
            null,
            null,
            []
        ),
        new() { UserID = "sync" },
        "THE",
        new([], TimeZoneInfo.FindSystemTimeZoneById("America/Vancouver"))
    );

    [Fact]
    public void Statements_avoid_what_the_grammar_lets_pass_and_Oracle_refuses()
    {
        Assert.All(Bound(), statement =>
            Assert.Equal(
                Enumerable.Range(1, statement.Binds.Count).Select(number => $":p{number}").Order(),
                Regex.Matches(statement.Text, @"(?<!\d):\w+").Select(bind => bind.Value).Distinct().Order()
            )
        );
        Assert.All(Bound(), statement => Assert.DoesNotMatch(@"\(k0, k1\) *[<>]", statement.Text));

        string merge = Dialect.Upsert(new(Table, [.. Table.Columns], 2, [Remarks, Size, Name]));
        Assert.DoesNotMatch("update set .*t\\.\"(LOT|LEVEL)\" =", merge);
        Assert.Contains(":p8 as \"WAIT\", :p3 as \"REMARKS\" from dual", merge);
        Assert.DoesNotContain("decode", merge);
    }

    public static TheoryData<string, int?, int?, int?, object, OracleDbType, string> Binds =>
        new()
        {
            { "CHAR", 5, null, null, "AB", OracleDbType.Char, "String AB   " },
            { "VARCHAR2", 5, null, null, "", OracleDbType.Varchar2, "DBNull " },
            { "NVARCHAR2", 5, null, null, "森林", OracleDbType.NVarchar2, "String 森林" },
            { "NCLOB", null, null, null, "森", OracleDbType.NClob, "String 森" },
            {
                "VARCHAR2",
                36,
                null,
                null,
                Guid.Parse("00112233-4455-6677-8899-aabbccddeeff"),
                OracleDbType.Varchar2,
                "String 00112233-4455-6677-8899-aabbccddeeff"
            },
            {
                "RAW",
                16,
                null,
                null,
                Guid.Parse("00112233-4455-6677-8899-aabbccddeeff"),
                OracleDbType.Raw,
                "Byte[] 00112233445566778899AABBCCDDEEFF"
            },
            { "BLOB", null, null, null, new byte[] { 0, 255, 127, 128 }, OracleDbType.Blob, "Byte[] 00FF7F80" },
            { "NUMBER", null, 1, 0, true, OracleDbType.Decimal, "OracleDecimal 1" },
            { "BOOLEAN", null, null, null, true, OracleDbType.Boolean, "Boolean True" },
            { "NUMBER", null, 10, 2, 1.005m, OracleDbType.Decimal, "OracleDecimal 1.01" },
            { "NUMBER", null, null, null, 0.0004217, OracleDbType.Decimal, "OracleDecimal 0.0004217" },
            {
                "NUMBER",
                null,
                38,
                0,
                "12345678901234567890123456789012345678",
                OracleDbType.Decimal,
                "OracleDecimal 12345678901234567890123456789012345678"
            },
            {
                "NUMBER",
                null,
                null,
                null,
                "-0.00012345678901234567890123456789012345678",
                OracleDbType.Decimal,
                "OracleDecimal -0.00012345678901234567890123456789012345678"
            },
            { "NUMBER", null, null, null, 1e100, OracleDbType.Decimal, "OracleDecimal 1" + new string('0', 100) },
            { "BINARY_DOUBLE", null, null, null, double.NaN, OracleDbType.BinaryDouble, "Double NaN" },
            { "DATE", null, null, null, new DateOnly(2024, 1, 31), OracleDbType.Date, "DateTime 2024-01-31T00:00:00" },
            { "DATE", null, null, null, "2024-01-31 23:59:59.9", OracleDbType.Date, "DateTime 2024-01-31T23:59:59" },
            {
                "TIMESTAMP(3)",
                null,
                null,
                3,
                "2024-01-31 08:00:00.123456",
                OracleDbType.TimeStamp,
                "DateTime 2024-01-31T08:00:00.123"
            },
            {
                "TIMESTAMP(6) WITH TIME ZONE",
                null,
                null,
                6,
                "2024-01-31 00:00-08:00",
                OracleDbType.TimeStampTZ,
                "DateTimeOffset 01/31/2024 08:00:00 +00:00"
            },
            {
                "TIMESTAMP(6) WITH LOCAL TIME ZONE",
                null,
                null,
                6,
                "2024-01-31T08:00Z",
                OracleDbType.TimeStampTZ,
                "DateTimeOffset 01/31/2024 08:00:00 +00:00"
            },
        };

    [Theory, MemberData(nameof(Binds))]
    public void A_value_is_bound_with_its_columns_type(
        string dataType,
        int? length,
        int? precision,
        int? scale,
        object value,
        OracleDbType bound,
        string sent
    )
    {
        ColumnType type = OracleTypes.Of(dataType, length, precision, scale);
        (OracleCommand command, _) = Offline
            .CreateArrayCommands(
                Session(),
                "merge",
                [type],
                [
                    [Fit(value, type)],
                    [null],
                ]
            )
            .Single();
        OracleParameter parameter = command.Parameters.Cast<OracleParameter>().Single();
        object[] values = Assert.IsType<object[]>(parameter.Value);

        Assert.Equal(
            (true, 2, "p1", bound, null),
            (
                command.BindByName,
                command.ArrayBindCount,
                parameter.ParameterName,
                parameter.OracleDbType,
                parameter.ArrayBindSize
            )
        );
        Assert.Equal(
            sent,
            $"{values[0].GetType().Name} {values[0] switch { byte[] bytes => Convert.ToHexString(bytes), OracleDecimal number => OracleValues.Number(number), DateTime time => ValueText.Format(time), var other => other }}"
        );
        Assert.Same(DBNull.Value, values[1]);
    }

    [Theory]
    [InlineData("NUMBER", null, null, "")]
    [InlineData("NUMBER", null, null, "NaN")]
    [InlineData("NUMBER", null, null, "12345678901234567890123456789012345678901")]
    [InlineData("NUMBER", null, null, "123456789012345678901234567890123456789.1")]
    [InlineData("NUMBER", null, null, "1e-131")]
    [InlineData("NUMBER", null, null, "1e126")]
    [InlineData("NUMBER", 3, 0, "1000")]
    [InlineData("NUMBER", 4, 2, "99.995")]
    [InlineData("DATE", null, null, "")]
    [InlineData("DATE", null, null, "infinity")]
    public void A_value_that_Oracle_cannot_hold_is_refused(string dataType, int? precision, int? scale, string value) =>
        Assert.Equal(
            Fault.Data,
            Assert.Throws<SyncException>(() => Fit(value, OracleTypes.Of(dataType, null, precision, scale))).Fault
        );

    [Fact]
    public void Long_text_is_bound_whole_as_a_LOB_last_and_in_small_arrays()
    {
        object[][] rows =
        [
            .. Enumerable
                .Range(0, 150)
                .Select(i => new object[] { new string('x', new[] { 3999, 4001, 40_000 }[i % 3]), (long)i }),
        ];
        List<(OracleCommand Command, int First)> parts =
        [
            .. Offline.CreateArrayCommands(Session(), "merge", [Remarks.Type, Level.Type], rows),
        ];

        Assert.Equal([(100, 0), (50, 100)], parts.Select(part => (part.Command.ArrayBindCount, part.First)));
        OracleParameter last = parts[0].Command.Parameters[1];
        Assert.Equal(("p1", OracleDbType.Clob), (last.ParameterName, last.OracleDbType));
        Assert.Equal([3999, 4001, 40_000], ((object[])last.Value).Take(3).Select(text => ((string)text).Length));
    }

    [Fact]
    public void Every_bound_statement_makes_a_command_of_the_drivers_own()
    {
        OracleParameter[] parameters =
        [
            .. Bound()
                .SelectMany(statement =>
                    Offline.CreateCommand(Session(), statement).Parameters.Cast<OracleParameter>()
                ),
        ];
        Assert.Equal(
            [
                OracleDbType.Char,
                OracleDbType.Date,
                OracleDbType.Decimal,
                OracleDbType.TimeStampTZ,
                OracleDbType.Varchar2,
            ],
            parameters.Select(parameter => parameter.OracleDbType).Distinct().Order()
        );
        Assert.Contains(parameters, parameter =>
            parameter is { OracleDbType: OracleDbType.Date, Value: DateTime { Hour: 1, Minute: 0 } }
        );
    }

    [Fact]
    public void Times_are_read_with_every_digit()
    {
        Assert.Equal(
            new DateTime(2024, 1, 31, 8, 0, 0).AddTicks(1234567),
            OracleValues.Time(new(2024, 1, 31, 8, 0, 0, 123456700), DateTimeKind.Unspecified)
        );
        Assert.Equal(
            "2024-01-31T08:00:00.123456789Z",
            OracleValues.Time(new(2024, 1, 31, 8, 0, 0, 123456789), DateTimeKind.Utc)
        );
        Assert.Equal(
            "0044-03-15T00:00:00.000000000 BC",
            OracleValues.Time(new(-44, 3, 15, 0, 0, 0, 0), DateTimeKind.Unspecified)
        );
    }

    [Theory]
    [InlineData("Data", 12899, "ORA-12899: value too large for column")]
    [InlineData("Conflict", 24381, "ORA-24381: error(s) in array DML", 1400, 2291)]
    [InlineData("Transient", 24381, "ORA-24381: error(s) in array DML", 1400, 60)]
    [InlineData("Fatal", 24381, "ORA-24381: error(s) in array DML", 1, 1653)]
    [InlineData("Conflict", 2091, "ORA-02091: transaction rolled back\nORA-02291: integrity constraint violated")]
    [InlineData("Transient", 50201, "ORA-50201: Oracle Communication: Failed to connect")]
    [InlineData("Fatal", 1017, "ORA-01017: invalid credential")]
    [InlineData("Denied", 1031, "ORA-01031: insufficient privileges")]
    [InlineData("Invalid", 942, "ORA-00942: table or view does not exist")]
    [InlineData("Data", 20001, "ORA-20001: lot secret-63040 is closed\nORA-06512: at line 3")]
    [InlineData(
        "Data",
        6510,
        "ORA-06510: PL/SQL: unhandled user-defined exception\nORA-04088: error during execution of trigger"
    )]
    [InlineData(
        "Data",
        4088,
        "ORA-04088: error during execution of trigger\nORA-06510: PL/SQL: unhandled user-defined exception"
    )]
    [InlineData("Data", 24381, "ORA-24381: error(s) in array DML", 6592, 21000)]
    [InlineData("Data", 24381, "ORA-24381: error(s) in array DML", 14300, 14401, 28115)]
    [InlineData("Fatal", 7445, "ORA-07445: unknown")]
    public void The_drivers_exceptions_are_classified_by_their_gravest_code(
        string fault,
        int code,
        string message,
        params int[] rowCodes
    )
    {
        SyncException known = Offline.Translate(ErrorOf(code, message, rowCodes));
        Assert.Equal(fault, known.Fault.ToString());
        Assert.DoesNotContain("secret", known.Message);
    }

    [Theory]
    [InlineData(4091, "update_then_insert")]
    [InlineData(38106, "update_then_insert")]
    [InlineData(28132, "update_then_insert")]
    [InlineData(28040, "AllowedLogonVersion")]
    [InlineData(50201, "tcps")]
    public void An_error_names_the_setting_that_helps(int code, string setting) =>
        Assert.Contains(setting, Offline.Translate(ErrorOf(code, $"ORA-{code:00000}: refused")).Message);

    internal static OracleException ErrorOf(int code, string message, params int[] rowCodes)
    {
        const BindingFlags Hidden = BindingFlags.NonPublic | BindingFlags.Instance;
        var error = (OracleException)
            Activator.CreateInstance(typeof(OracleException), Hidden, null, [code, "", "", message, -1], null);
        foreach ((int row, int rowCode) in rowCodes.Index())
            error.Errors.Add(
                Activator.CreateInstance(
                    typeof(OracleError),
                    Hidden,
                    null,
                    [rowCode, "", "", $"ORA-{rowCode:00000}: row error", row],
                    null
                )
            );
        return error;
    }

    private static SqlSession Session() => new(Offline, new OracleConnection());

    private static object Fit(object value, ColumnType type) =>
        Dialect.Values.ToStoredForm(ValueCoercion.Convert(value, ColumnType.Any, type, TimeZonePair.Utc), type);
}

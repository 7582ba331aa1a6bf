using System.Reflection;
using System.Text.Json;
using System.Text.RegularExpressions;
using Oracle.ManagedDataAccess.Client;
using Oracle.ManagedDataAccess.Types;
using SyncEngine.Configuration;
using SyncEngine.Connections;
using SyncEngine.Faults;
using SyncEngine.Oracle;
using SyncEngine.Sql.Connections;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using static SyncEngine.Tests.Oracle.OracleStatements;
using OracleDatabase = SyncEngine.Oracle.OracleDatabase;

namespace SyncEngine.Tests.Oracle;

/// <summary>What can be checked of the Oracle driver with no server: syntax, logic in H2, binds, and the meaning of errors.</summary>
public sealed class OracleOfflineTests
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
    public void Every_statement_parses_under_the_PLSQL_grammar()
    {
        string[] example = Commands
            .ExampleTests.Sample("30_harvests", "target.oracle.sql")
            .Split(';', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries);
        string[] broken =
        [
            "select 1 from dual limit 1",
            "merge into t as x using dual s on (1 = 1) when matched then update set a = 1",
            "select 1 from dual;",
        ];

        // The grammar wants the semicolon that a script has after DDL, and the driver refuses.
        string[] statements =
        [
            .. Texts()
                .Concat(Bound().Select(statement => statement.Text))
                .Concat(example)
                .Concat(Offline.SessionSetup)
                .Concat(Offline.EnterControlHome())
                .Concat(Offline.GrantControl(["data_sync_state"]))
                .SelectMany(text =>
                    text.StartsWith("alter session", StringComparison.Ordinal)
                        ? SessionSettings(text)
                        : [Regex.IsMatch(text, "^(create|alter table|grant) ") ? text + ";" : text]
                ),
        ];
        string[] errors = SyntaxErrors([.. statements, .. broken]);

        Assert.True(statements.Length > 100);
        string[] refused =
        [
            .. statements
                .Zip(errors)
                .Where(pair => pair.Second is not null)
                .Select(pair => $"{pair.Second}\n  in {pair.First}"),
        ];
        Assert.True(refused.Length == 0, string.Join('\n', refused));
        Assert.All(errors[^broken.Length..], Assert.NotNull);
    }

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

    [Fact]
    public void Upserts_deletes_and_paging_do_their_job_in_H2s_Oracle_mode()
    {
        Column[] columns = [Lot, Level, Size, Name];
        string Upsert(params object[] row) => Inline(Dialect.Upsert(new(Table, columns, 2, [Size])), row);
        string Mark(string label) =>
            $"select '{label}', listagg(trim(lot) || \"LEVEL\" || ':' || nvl(to_char(\"SIZE\"), '-') || ':' || nvl(\"Name\", '-'), ' ') within group (order by lot, \"LEVEL\") from the.lots";
        Statement page = new KeyListing(Dialect, [(_ => Table.Sql, [Lot, Level])]).Page(null, ["A", 2L], ["C", 1L], 10);
        string[] script =
        [
            "create schema the",
            "create table the.lots (lot char(5), \"LEVEL\" number(9), \"SIZE\" number(10,2), \"Name\" varchar2(20), primary key (lot, \"LEVEL\"))",
            Upsert("A", 1, 1.5m, "first"),
            Upsert("A", 2, null, "first"),
            Upsert("B", 1, 3m, ""),
            Mark("inserted"),
            Upsert("A", 1, null, "second"),
            Upsert("A", 2, 2.25m, "second"),
            Upsert("B", 1, 3m, "second"),
            Mark("updated"),
            Inline(Dialect.Upsert(new(Table, [Lot, Level], 2, [])), "A", 2),
            Inline(Dialect.Upsert(new(Table, [Lot, Level], 2, [])), "C", 1),
            Inline(Dialect.Upsert(new(Table, [Lot, Level], 2, [])), "C", 2),
            Mark("all-key"),
            $"select 'page', listagg(trim(k0) || k1, ' ') from ({Inline(page.Text, [.. page.Binds.Select(bind => bind.Value)])})",
            Inline(Dialect.Delete(Table, [Lot, Level]), "A", 1),
            Inline(Dialect.Delete(Table, [Lot, Level]), "C", 9),
            Mark("deleted"),
        ];

        Assert.Equal(
            [
                "inserted A1:1.5:first A2:-:first B1:3:-",
                "updated A1:-:first A2:2.25:first B1:3:-",
                "all-key A1:-:first A2:2.25:first B1:3:- C1:-:- C2:-:-",
                "page B1 C1",
                "deleted A2:2.25:first B1:3:- C1:-:- C2:-:-",
            ],
            RunInH2(script)
        );
    }

    [Fact]
    public void The_control_statements_do_their_job_in_H2s_Oracle_mode()
    {
        var sql = new Sql.Control.ControlSql(Dialect);
        string[] Record(int run) =>
            [
                .. new[] { sql.UpdateError, sql.InsertError }.Select(text =>
                    Inline(text, "lots", "{}", run, $"run {run}", "2024-01-01 00:00:00")
                ),
            ];
        Assert.Equal(
            ["8 run 8 2"],
            RunInH2([
                .. Sql.Control.ControlSchema.Tables(Dialect).Select(table => table.Create),
                .. Record(7),
                .. Record(7),
                .. Record(8),
                "select data_sync_id, error_message, attempts from data_sync_error",
            ])
        );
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

    [Fact]
    public void Updates_inserts_exchanges_and_expressions_do_their_job_in_H2s_Oracle_mode()
    {
        var layout = new RowLayout(Table, [Lot, Level, Size], 2, [Size])
        {
            OnInsert = [new(Name, "('new')")],
            OnUpdate = [new(Name, "(t.\"Name\" || '+')")],
        };
        Statement exchange = Dialect.UpdateAtOnce(
            layout,
            [
                ["A", 1L, 9],
                ["B", 1L, 5],
            ]
        );

        Assert.Equal(
            ["A 9 new++", "B 5 new++", "C 3 new"],
            RunInH2([
                "create schema the",
                "create table the.lots (lot char(5), \"LEVEL\" number(9), \"SIZE\" number(9), \"Name\" varchar2(20), primary key (lot, \"LEVEL\"))",
                Inline(Dialect.Insert(layout), "A", 1, 1),
                Inline(Dialect.Update(layout), "A", 1, 5),
                Inline(Dialect.Upsert(layout), "B", 1, 2),
                Inline(Dialect.Upsert(layout), "B", 1, 9),
                Inline(Dialect.Upsert(layout), "B", 1, 9),
                Inline(Dialect.Insert(layout), "C", 1, 3),
                Inline(exchange.Text.Replace("5 BYTE", "5"), [.. exchange.Binds.Select(bind => bind.Value)]),
                "select trim(lot), \"SIZE\", \"Name\" from the.lots order by lot",
            ])
        );
    }

    [Fact]
    public async Task A_server_that_does_not_answer_fails_the_run_with_no_password_shown()
    {
        using var shop = new Shop("sqlite", "sqlite");
        shop.Box.Settings["RetryFor"] = "1s";
        shop.Box.Settings["Connections"]["target"] = new JsonObject
        {
            ["Type"] = "Oracle",
            ["Host"] = "127.0.0.1",
            ["Port"] = Shell.FreePort(),
            ["Service_Name"] = "ERP",
            ["Username"] = "sync",
            ["Password"] = "hunter2",
        };
        Outcome run = await shop.Box.Run(1);
        Assert.Matches("target: ORA-.*Gave up", run.Error);
        Assert.DoesNotContain("hunter2", run.All);
    }

    /// <returns>For each statement its first error under the PL/SQL grammar, or null.</returns>
    internal static string[] SyntaxErrors(string[] statements) =>
        JsonSerializer.Deserialize<string[]>(
            Shell.Run(
                "node",
                [Shell.InRepository("tests/oracle-offline/parse.js")],
                JsonSerializer.Serialize(statements)
            )
        );

    /// <summary>The grammar's ALTER SESSION takes one setting and no quoted value, though Oracle's takes both. So each is parsed alone, with a plain word for its value.</summary>
    private static IEnumerable<string> SessionSettings(string statement) =>
        Regex
            .Split(
                Regex.Replace(statement, "'[^']*'|\"[^\"]*\"", "word")["alter session set ".Length..],
                @"(?<== \w+) "
            )
            .Select(setting => $"alter session set {setting}");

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

    /// <summary>H2 has no named binds, so each becomes a literal.</summary>
    internal static string Inline(string text, params object[] values) =>
        Regex.Replace(text, @":p(\d+)", bind => values[int.Parse(bind.Groups[1].Value) - 1] switch
            {
                null => "cast(null as number)",
                string word => $"'{word}'",
                var number => number.ToString(),
            });

    internal static IEnumerable<string> RunInH2(string[] statements)
    {
        using var box = new Sandbox();
        string script = box.Write("script.sql", string.Join(";\n", statements) + ";");
        return Shell
            .Run(
                "java",
                [
                    "-cp",
                    "/usr/share/java/h2.jar",
                    "org.h2.tools.RunScript",
                    "-url",
                    "jdbc:h2:mem:;MODE=Oracle",
                    "-script",
                    script,
                    "-showResults",
                ]
            )
            .Split('\n')
            .Where(line => line.StartsWith("--> ", StringComparison.Ordinal))
            .Select(line => line[4..].TrimEnd());
    }
}

using System.Text.Json;
using System.Text.RegularExpressions;
using SyncEngine.Sql.Statements;
using SyncEngine.Values;
using static SyncEngine.Tests.Oracle.OracleStatements;
using static SyncEngine.Tests.Unit.OracleDriverTests;

namespace SyncEngine.Tests.Oracle;

/// <summary>What can be checked of the Oracle driver with no server: its syntax under a PL/SQL grammar, and its logic in H2.</summary>
public sealed class OracleOfflineTests
{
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

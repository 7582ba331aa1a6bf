using System.Text.RegularExpressions;
using Npgsql;

namespace SyncEngine.Tests.Manual;

/// <summary>The manual's cut-over between two servers, from its own text.</summary>
public sealed class CutOverTests
{
    private const string Application = """
        create sequence invoice_numbers start 1000;
        create table invoices (
            id bigint generated always as identity primary key, post_id bigint references posts on delete cascade,
            number text not null default 'INV-' || nextval('invoice_numbers'), cents int, euros numeric generated always as (cents / 100.0) stored);
        create table history (note text);
        create function record() returns trigger language plpgsql as $$ begin insert into public.history values (tg_op); return null; end $$;
        create trigger record after insert or update or delete on invoices for each row execute function record();
        create table readings (day date, n serial, primary key (day, n)) partition by range (day);
        create table readings_rest partition of readings default;
        insert into invoices (post_id, cents) values (1, 150), (2, 250);
        insert into readings (day) values ('2020-01-01')
        """;

    [Fact]
    public void The_new_server_has_every_row_and_the_application_can_insert()
    {
        using var box = new Sandbox();
        using var node = new PostgresNode();
        node.Start();
        (Database old, Database next) = (box.ConnectSchema("rails"), Database.At(node.ConnectionString));
        old.Execute(Application);
        string recipe = File.ReadAllText(Shell.InRepository("docs/tasks/copy.md"))
            .Split("\n## ")
            .Single(section => section.StartsWith("Cut over", StringComparison.Ordinal));
        string[] steps =
        [
            .. Regex.Matches(recipe, "```sh\n(.*?)```", RegexOptions.Singleline).Select(block => block.Groups[1].Value),
        ];
        const string Meanwhile = """
            psql -q "$OLD" -c "insert into invoices (cents) values (1), (2); delete from invoices where id = 4 or id = 2; update posts set title = 'Last'"
            """;

        Shell.Run(
            "bash",
            [
                "-eo",
                "pipefail",
                "-c",
                $$"""syncengine() { dotnet '{{TestRun.Program}}' "$@"; }; {{steps[0]}}{{Meanwhile}}{{'\n'}}{{steps[1]}}""",
            ],
            folder: Directory.CreateDirectory(Path.Combine(box.Folder, "move")).FullName,
            environment: new Dictionary<string, string> { ["OLD"] = UrlOf(old), ["NEW"] = UrlOf(next) }
        );

        const string Tables = "select tablename from pg_tables where schemaname = 'public' order by 1";
        Assert.Equal(old.Rows(Tables), next.Rows(Tables));
        Assert.All(old.Rows(Tables), table =>
            Assert.Equal(old.Rows($"select * from {table}").Order(), next.Rows($"select * from {table}").Order())
        );
        Assert.Equal("5|INV-1004", next.Value("insert into invoices (cents) values (3) returning id, number"));
        Assert.Equal("2", next.Value("insert into readings (day) values ('2020-01-01') returning n"));
        Assert.Equal(0, old.Count("pg_replication_slots where database = current_database()"));
    }

    private static string UrlOf(Database database)
    {
        var at = new NpgsqlConnectionStringBuilder(database.ConnectionString);
        return $"postgres://{at.Username}@{at.Host}:{at.Port}/{at.Database}";
    }
}
